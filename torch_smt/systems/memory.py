"""The approved translations that a system gives back, or shows as a text's nearest match."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import torch
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import extract

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.documents.document import Gap, PluralForm
from torch_smt.formats.inline_codes import CODE_NAME
from torch_smt.formats.pair import Pair, Standing, unbroken
from torch_smt.formats.plurals import count_placeholders, plurals_of
from torch_smt.runtime.checkpoint import State
from torch_smt.text.nearest import NearestLines
from torch_smt.text.pipeline.quantities import NumberHabits
from torch_smt.text.slots import with_slots_of, without_slots
from torch_smt.text.vocabulary import normalize

_CONFIDENCE_IF_INEXACT = 0.8
_LEAST_LIKENESS = 0.7
_MOST_ADAPTED = 20
"""Of the approved texts that differ from one only in numbers and placeholders, so many are tried."""


class _Entry(NamedTuple):
    generation: int  # how many updates came before it
    context: str
    src: str
    tgt: str
    forms: Sequence[str]  # all the translations of a plural
    plural_rule: str = ""  # the one that those follow, if it is known
    file: str = ""
    line: int = 0


@dataclass(frozen=True)
class Match:
    """The approved pair whose src is most like a text.

    Attributes:
        src: the pair's src.
        tgt: its approved translation.
        percent: from 70 to 100, the share of the characters that need no edit. Only the same text has 100.
        file: the name of the file that the pair was learned from. It is empty if that is not known.
        line: where the pair starts there, from 1, or 0 if that is not known.
    """

    src: str
    tgt: str
    percent: int
    file: str
    line: int


class Recalled(NamedTuple):
    text: str
    is_exact: bool  # false if it was approved only in another context, or for other numbers or placeholders
    confidence: float


def _key(text: str) -> str:
    return " ".join(normalize(text).split())


def _stored_name(file: str) -> str:
    """A checkpoint gets passed on, so it does not tell where on the user's machine a file lies."""
    path = Path(file)
    return path.name if path.anchor or ".." in path.parts else file


def _entries(corpus: Bitext, generation: int, trusts_all: bool) -> Iterator[_Entry]:
    recalled = (Standing.APPROVED, Standing.UNMARKED) if trusts_all else (Standing.APPROVED,)
    stored_name = cache(_stored_name)
    for pair in corpus.pairs():
        if pair.standing in recalled and pair.src.strip() and pair.tgt.strip():
            # Of two spellings of one src, the more exact is listed first, and stays.
            spellings = {src: tgt for src, tgt in [(pair.src, pair.tgt), *reversed(pair.spellings)]}  # noqa: C416
            for src, tgt in spellings.items():
                place = stored_name(pair.file), pair.line
                yield _Entry(generation, pair.context, src, tgt, pair.forms, pair.plural_rule, *place)


def _coded(pair: Pair) -> Pair:
    if not any("{ph" in text for spelling in pair.spellings for text in spelling):
        return pair
    src, tgt = pair.spellings[0]
    return replace(pair, src=unbroken(src), tgt=unbroken(tgt))


def with_codes(corpus: Bitext) -> Bitext:
    """Returns a memory's pairs with their inline codes as tags and placeholders, as a document's gaps have them."""
    if not any("{ph" in note for note in corpus.notes or ()):
        return corpus
    return Bitext.of_pairs(map(_coded, corpus.pairs()), packed=True)


def _rank(entry: _Entry, context: str) -> tuple[bool, bool, int]:
    """An entry of the same context comes first, then one of none, and of those the latest."""
    return entry.context == context, not entry.context, entry.generation


def _best(entries: Sequence[_Entry], text: str, context: str) -> list[_Entry]:
    """Returns the entries of the highest rank, and of those only the ones that are spelled just so, if any is."""
    ranks = [(_rank(entry, context), entry.src == text) for entry in entries]
    best = max(ranks, default=None)
    return [entry for entry, rank in zip(entries, ranks) if rank == best]


def _commonest_tgt(entries: Sequence[_Entry]) -> tuple[str, int]:
    """Returns the translation that most entries have, and their number. In a tie the last one wins."""
    return Counter(entry.tgt for entry in reversed(entries)).most_common(1)[0]


def _same_form(entry: _Entry, wanted: PluralForm) -> tuple[str, bool]:
    """Returns the entry's form for the numbers that the wanted one serves, and whether it serves them all."""
    if not entry.plural_rule:
        return entry.forms[wanted.form] if len(entry.forms) == wanted.plurals.count else entry.tgt, False
    own = plurals_of(entry.plural_rule)
    if (own.count, own.forms) == (wanted.plurals.count, wanted.plurals.forms):
        return entry.forms[wanted.form], True
    texts = [entry.forms[own.forms[number]] for number in wanted.plurals.numbers(wanted.form)]
    return (texts[0], len(set(texts)) == 1) if texts else (entry.tgt, False)


@dataclass(frozen=True)
class TranslationMemory:
    lines: bytes = b""  # an entry on each, as JSON
    generations: int = 0

    def plus(self, corpus: Bitext, trusts_all: bool = False) -> "TranslationMemory":
        """Returns a memory that has the approved pairs too, and with `trusts_all` the unmarked ones."""
        entries = _entries(corpus, self.generations, trusts_all)
        added = b"".join(f"{json.dumps(entry, ensure_ascii=False)}\n".encode(errors="replace") for entry in entries)
        return TranslationMemory(self.lines + added, self.generations + 1)

    @cached_property
    def _by_src(self) -> dict[str, list[_Entry]]:
        index = defaultdict(list)
        for fields in json.loads(b"[" + self.lines[:-1].replace(b"\n", b",") + b"]"):
            entry = _Entry(*fields)
            index[_key(entry.src)].append(entry)
        return index

    def __len__(self) -> int:
        return len(self._by_src)

    def pairs(self) -> list[Pair]:
        """Returns the approved pairs that no later one has replaced, each on one line."""
        pairs = {}
        for entries in self._by_src.values():
            latest = {entry.context: entry.generation for entry in entries}
            for entry in entries:
                # A pair with inline codes has an entry without them too.
                if entry.generation == latest[entry.context] and not CODE_NAME.search(entry.src):
                    fields = unbroken(entry.src), unbroken(entry.tgt), entry.line, entry.file
                    pairs[fields] = Pair(*fields)
        return list(pairs.values())

    def _of(self, text: str) -> list[_Entry]:
        return self._by_src.get(_key(text), [])

    def _for_form(self, gap: Gap, wanted: PluralForm) -> tuple[list[_Entry], bool]:
        """Returns the entries for one form of a plural, and whether they were approved for its numbers.

        A whole plural entry has every form. A plain pair has only the form for 1, or the usual plural.
        """
        plurals = wanted.plurals
        whole = _best([entry for entry in self._of(wanted.msgid_plural) if entry.forms], gap.text, gap.context)
        plain = _best([entry for entry in self._of(gap.text) if not entry.forms], gap.text, gap.context)
        is_singular = wanted.form == plurals.singular
        is_right_form = gap.text == wanted.msgid or plurals.count == 1 or (plurals.count == 2 and not is_singular)
        if not whole:
            return plain, is_right_form

        def is_newer(entries: Sequence[_Entry]) -> bool:
            return bool(entries) and _rank(entries[0], gap.context) > _rank(whole[0], gap.context)

        if is_newer(plain) and (gap.text == wanted.msgid or wanted.form == plurals.plural):
            return plain, is_right_form
        forms = [_same_form(entry, wanted) for entry in whole]
        is_exact = all(serves_all for _, serves_all in forms)
        singulars = _best(self._of(wanted.msgid), wanted.msgid, gap.context)
        if is_singular and is_newer(singulars):
            # This form serves other numbers than 1 too, so the new singular suits it only if it shows the number.
            if count_placeholders(singulars[0].tgt) == count_placeholders(gap.text):
                return singulars, True
            is_exact = False
        return [entry._replace(tgt=text) for entry, (text, _) in zip(whole, forms) if text], is_exact

    def recall(self, gap: Gap) -> Recalled | None:
        """Returns the gap's approved translation. Of several that differ it is the commonest, and then the last."""
        if gap.plural:
            entries, is_exact = self._for_form(gap, gap.plural)
        else:
            entries = _best(self._of(gap.text), gap.text, gap.context)
            is_exact = True
        if not entries:
            return None
        text, count = _commonest_tgt(entries)

        # The translation takes the gap's own white space, unless its src was approved with just that.
        is_spelled_so = entries[0].src == gap.text
        if "\n" not in gap.text and ("\n" in text or "\r" in text or not is_spelled_so):
            text = unbroken(text)
        if not is_spelled_so:
            text = gap.text.replace(gap.text.strip(), text.strip())
        is_exact = is_exact and gap.context in ("", entries[0].context)
        return Recalled(text, is_exact, count / len(entries) * (1 if is_exact else _CONFIDENCE_IF_INEXACT))

    @cached_property
    def _by_frame(self) -> dict[str, list[str]]:
        """The src texts that have numbers or placeholders, by what they have besides."""
        index = defaultdict(list)
        for src in self._by_src:
            if (frame := without_slots(src)) != src:
                index[frame].append(src)
        return index

    def adapt(self, gap: Gap, numbers: NumberHabits) -> Recalled | None:
        """Returns an approved translation with the gap's numbers and placeholders in place of its own."""
        text = _key(gap.text)
        frame = without_slots(text)
        if gap.plural or frame == text or not any(map(str.isalpha, frame)):
            return None
        # The most alike is tried first: its number most often takes the same forms of the words.
        latest_first = self._by_frame.get(frame, [])[::-1]
        for src, _, _ in extract(text, latest_first, scorer=Levenshtein.distance, limit=_MOST_ADAPTED):
            spelling = self._by_src[src][-1].src if "\n" in gap.text else src  # which keeps the translation's breaks
            recalled = self.recall(Gap(gap.line, spelling, gap.context))
            adapted = with_slots_of(text, src, recalled.text.strip(), numbers) if recalled else None
            if recalled and adapted:
                confidence = recalled.confidence * _CONFIDENCE_IF_INEXACT
                return Recalled(gap.text.replace(gap.text.strip(), adapted), False, confidence)
        return None

    @cached_property
    def _sources(self) -> tuple[list[str], NearestLines]:
        sources = list(self._by_src)
        return sources, NearestLines([src.lower() for src in sources])

    def nearest(self, gap: Gap) -> Match | None:
        """Returns the approved pair whose src is most like the gap's text, if any is like enough."""
        src = _key(gap.text)
        percent = 100
        if src not in self._by_src:
            sources, index = self._sources
            found = index.find(src.lower(), _LEAST_LIKENESS)
            if found is None:
                return None
            src = sources[found[0]]
            percent = min(99, int(100 * found[1] + 1e-6))
        entries = _best(self._by_src[src], gap.text, gap.context)
        tgt, _ = _commonest_tgt(entries)
        entry = next(entry for entry in reversed(entries) if entry.tgt == tgt)
        return Match(entry.src, entry.tgt, percent, entry.file, entry.line)

    def state(self) -> State:
        lines = torch.frombuffer(bytearray(self.lines or b"\n"), dtype=torch.uint8)[: len(self.lines)]
        return {"lines": lines, "generations": self.generations}

    @classmethod
    def from_state(cls, state: State | None) -> "TranslationMemory":
        return cls(state["lines"].cpu().numpy().tobytes(), state["generations"]) if state else cls()
