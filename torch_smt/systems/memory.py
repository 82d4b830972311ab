"""The approved translations that a system gives back as they are."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import torch

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.documents.document import Gap
from torch_smt.formats.originals import Original, unbroken
from torch_smt.runtime.checkpoint import State
from torch_smt.text.packed import PackedLines
from torch_smt.text.vocabulary import normalize

_OTHER_CONTEXT = 0.8


class _Entry(NamedTuple):
    generation: int  # how many updates came before it
    context: str
    src: str
    tgt: str
    forms: Sequence[str]


class Recalled(NamedTuple):
    text: str
    is_exact: bool  # false if it was approved only in another context
    confidence: float


def _key(text: str) -> str:
    return " ".join(normalize(text).split())


def _entries(corpus: Bitext, generation: int, trusts_all: bool) -> Iterator[_Entry]:
    for pair, packed in zip(corpus, corpus.originals or repeat("")):
        original = Original.unpacked(packed)
        if all(side.strip() for side in pair) and (trusts_all or original.is_approved):
            # Of two spellings of one src, the more exact comes first, and stays.
            for src, tgt in {sides[0]: sides[1] for sides in (pair, *original.spellings[::-1])}.items():
                yield _Entry(generation, original.context, src, tgt, original.forms)


def with_codes(corpus: Bitext) -> Bitext:
    """To learn from: a memory's pairs with their inline codes as tags and placeholders, as documents give them."""
    if not corpus.originals or not any("{ph" in packed for packed in corpus.originals):
        return corpus
    pairs = (
        Original.unpacked(packed).spellings[0] if "{ph" in packed and Original.unpacked(packed).spellings else pair
        for pair, packed in zip(corpus, corpus.originals)
    )
    lines = PackedLines(unbroken(side) for pair in pairs for side in pair)
    return Bitext(lines[::2], lines[1::2], languages=corpus.languages).with_originals(corpus.originals)


@dataclass(frozen=True)
class TranslationMemory:
    lines: bytes = b""  # an entry on each, as JSON
    generations: int = 0

    def plus(self, corpus: Bitext, trusts_all: bool = False) -> "TranslationMemory":
        entries = _entries(corpus, self.generations, trusts_all)
        added = b"".join(f"{json.dumps(entry, ensure_ascii=False)}\n".encode(errors="replace") for entry in entries)
        return TranslationMemory(self.lines + added, self.generations + 1)

    @cached_property
    def _by_src(self) -> dict[str, list[_Entry]]:
        index = defaultdict(list)
        for fields in json.loads(b"[" + self.lines[:-1].replace(b"\n", b",") + b"]"):
            index[_key(fields[2])].append(_Entry(*fields))
        return index

    def __len__(self) -> int:
        return len(self._by_src)

    def _best(self, text: str, context: str) -> list[_Entry]:
        """Those of its context, or else of none; of those the latest, and spelled just so if any is."""
        entries = self._by_src.get(_key(text), [])
        ranks = [
            (entry.context == context, not entry.context, entry.generation, entry.src == text) for entry in entries
        ]
        best = max(ranks, default=None)
        return [entry for entry, rank in zip(entries, ranks) if rank == best]

    def recall(self, gap: Gap) -> Recalled | None:
        """Of translations that differ, the commonest, and then the last."""
        plurals = self._best(gap.plural[0], gap.context) if gap.plural else []
        form = gap.plural[1] if gap.plural else 0
        entries = [entry._replace(tgt=entry.forms[form]) for entry in plurals if form < len(entry.forms)]
        is_right_form = bool(entries) or not gap.plural or form < 2
        entries = entries or self._best(gap.text, gap.context)
        if not entries:
            return None
        text, count = Counter(entry.tgt for entry in reversed(entries)).most_common(1)[0]
        if "\n" not in gap.text:
            text = text if entries[0].src == gap.text and not {"\n", "\r"} & {*text} else unbroken(text)
        if entries[0].src != gap.text:
            text = gap.text.replace(gap.text.strip(), text.strip())
        is_exact = is_right_form and gap.context in ("", entries[0].context)
        return Recalled(text, is_exact, count / len(entries) * (1 if is_exact else _OTHER_CONTEXT))

    def state(self) -> State:
        lines = torch.frombuffer(bytearray(self.lines or b"\n"), dtype=torch.uint8)[: len(self.lines)]
        return {"lines": lines, "generations": self.generations}

    @classmethod
    def from_state(cls, state: State | None) -> "TranslationMemory":
        return cls(state["lines"].cpu().numpy().tobytes(), state["generations"]) if state else cls()
