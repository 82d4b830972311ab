"""The approved translations that a system gives back as they are."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.documents.document import Gap, PluralForm
from torch_smt.formats.pair import Pair, Standing, unbroken
from torch_smt.formats.plurals import count_placeholders, plurals_of
from torch_smt.runtime.checkpoint import State
from torch_smt.text.vocabulary import normalize

_CONFIDENCE_IF_INEXACT = 0.8


class _Entry(NamedTuple):
    generation: int  # how many updates came before it
    context: str
    src: str
    tgt: str
    forms: Sequence[str]  # all the translations of a plural
    plural_rule: str = ""  # the one that those follow, if it is known


class Recalled(NamedTuple):
    text: str
    is_exact: bool  # false if it was approved only in another context, or for other numbers
    confidence: float


def _key(text: str) -> str:
    return " ".join(normalize(text).split())


def _entries(corpus: Bitext, generation: int, trusts_all: bool) -> Iterator[_Entry]:
    recalled = (Standing.APPROVED, Standing.UNMARKED) if trusts_all else (Standing.APPROVED,)
    for pair in corpus.pairs():
        if pair.standing in recalled and pair.src.strip() and pair.tgt.strip():
            # Of two spellings of one src, the more exact is listed first, and stays.
            spellings = {src: tgt for src, tgt in [(pair.src, pair.tgt), *reversed(pair.spellings)]}  # noqa: C416
            for src, tgt in spellings.items():
                yield _Entry(generation, pair.context, src, tgt, pair.forms, pair.plural_rule)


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
        text, count = Counter(entry.tgt for entry in reversed(entries)).most_common(1)[0]

        # The translation takes the gap's own white space, unless its src was approved with just that.
        is_spelled_so = entries[0].src == gap.text
        if "\n" not in gap.text and ("\n" in text or "\r" in text or not is_spelled_so):
            text = unbroken(text)
        if not is_spelled_so:
            text = gap.text.replace(gap.text.strip(), text.strip())
        is_exact = is_exact and gap.context in ("", entries[0].context)
        return Recalled(text, is_exact, count / len(entries) * (1 if is_exact else _CONFIDENCE_IF_INEXACT))

    def state(self) -> State:
        lines = torch.frombuffer(bytearray(self.lines or b"\n"), dtype=torch.uint8)[: len(self.lines)]
        return {"lines": lines, "generations": self.generations}

    @classmethod
    def from_state(cls, state: State | None) -> "TranslationMemory":
        return cls(state["lines"].cpu().numpy().tobytes(), state["generations"]) if state else cls()
