"""Inflecting a word list's entries by analogy.

A list gives each word in one form, its head. If the corpus links `dogs` to `perros`, and `dog` is `perro`, then a src
word that adds -s is translated by one that adds -s. So `cat`, `gato` in the list gives `gatos` for `cats`.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from torch_smt.runtime.checkpoint import State

_SHORTEST_STEM = 3
_CUTS = ((0, 0), (0, 1), (0, 2), (1, 0), (0, 3), (2, 0), (2, 1))
"""How many letters a head may lose at its start and at its end, the fewest first."""
_LONGEST_PREFIX = 7
_LONGEST_SUFFIX = 5
_FEWEST_EXAMPLES = 2
_MOST_SRC_CHANGES = 200
_OTHER_EDGE = 0.1
"""What an example counts for if its head has another letter where the change is. Spanish adds -s or -es by that."""


class Change(NamedTuple):
    """What turns a head into one of its forms."""

    old_start: str = ""
    new_start: str = ""
    old_end: str = ""
    new_end: str = ""

    @classmethod
    def between(cls, head: str, form: str) -> "Change | None":
        """Returns the change that keeps the most of the head, or None if the two share no stem."""
        if head == form:
            return cls()
        for start, end in _CUTS:
            stem = head[start : len(head) - end]
            if len(stem) >= _SHORTEST_STEM + (start + end > 1) and stem in form:
                prefix, _, suffix = form.partition(stem)
                if len(prefix) <= _LONGEST_PREFIX and len(suffix) <= _LONGEST_SUFFIX:
                    return cls(head[:start], prefix, head[len(head) - end :], suffix)
        return None

    @property
    def size(self) -> int:
        return sum(map(len, self))

    def undone(self) -> "Change":
        return Change(self.new_start, self.old_start, self.new_end, self.old_end)

    def applied(self, word: str) -> str | None:
        """Returns the changed word, or None if it lacks the letters that the change takes off."""
        if not (word.startswith(self.old_start) and word.endswith(self.old_end)):
            return None
        stem = word[len(self.old_start) : len(word) - len(self.old_end)]
        return self.new_start + stem + self.new_end if len(stem) >= _SHORTEST_STEM else None

    def edge_of(self, head: str) -> str:
        """Returns the head's letter at the end that changes."""
        return head[0] if self.old_start or self.new_start else head[-1]


def _stems_of_form(word: str) -> Iterator[str]:
    """Yields what may be left of a word without its affixes."""
    for start in range(min(_LONGEST_PREFIX, len(word) - _SHORTEST_STEM) + 1):
        for end in range(max(start + _SHORTEST_STEM, len(word) - _LONGEST_SUFFIX), len(word) + 1):
            yield word[start:end]


def _possible_heads(words: Iterable[str], heads: Iterable[str]) -> dict[str, set[str]]:
    """Returns the heads that each word shares a stem with."""
    by_stem = defaultdict(list)
    for word in words:
        for stem in _stems_of_form(word):
            by_stem[stem].append(word)
    found = defaultdict(set)
    for head in heads:
        for start, end in _CUTS:
            stem = head[start : len(head) - end]
            # A short stem is in many words by chance, so it must be the whole head.
            if len(stem) > _SHORTEST_STEM or stem == head:
                for word in by_stem.get(stem, ()):
                    found[word].add(head)
    return found


@dataclass(frozen=True, eq=False)
class Inflections:
    """How often each change of a src head went with each change of its translation, by the translation's edge."""

    counts: Mapping[tuple[Change, Change, str], int]

    @classmethod
    def learn(cls, linked: Sequence[tuple[str, str]], entries: Mapping[str, Sequence[str]]) -> "Inflections":
        """Explains each pair of `linked` words by the entry that needs the least change. All are in lower case.

        The linked pairs come commonest first. A word that the list lacks has its commonest translation as its entry,
        so that even a list of new words alone can be inflected.
        """
        heads: dict[str, Sequence[str]] = {src: [tgt] for src, tgt in reversed(linked)}
        heads |= entries
        possible = _possible_heads({src for src, _ in linked}, heads)
        counts: Counter[tuple[Change, Change, str]] = Counter()
        for src, tgt in linked:
            explanations = []
            for head in possible[src]:
                for translation in heads[head]:
                    explains_itself = head == src and translation == tgt and head not in entries
                    tgt_change = None if explains_itself else Change.between(translation, tgt)
                    if tgt_change is not None and (src_change := Change.between(head, src)) is not None:
                        key = src_change, tgt_change, tgt_change.edge_of(translation)
                        explanations.append((head not in entries, src_change.size + tgt_change.size, key))
            if explanations:
                *_, key = min(explanations)
                counts[key] += 1
        examples: Counter[tuple[Change, Change]] = Counter()
        for (src_change, tgt_change, _), count in counts.items():
            examples[src_change, tgt_change] += count
        return cls({key: count for key, count in counts.items() if examples[key[:2]] >= _FEWEST_EXAMPLES})

    @cached_property
    def _by_src_change(self) -> dict[Change, list[tuple[Change, str, int]]]:
        """Those of the commonest src changes."""
        grouped = defaultdict(list)
        for (src_change, tgt_change, edge), count in self.counts.items():
            grouped[src_change].append((tgt_change, edge, count))
        commonest = sorted(grouped, key=lambda change: -sum(count for *_, count in grouped[change]))
        return {change: grouped[change] for change in commonest[:_MOST_SRC_CHANGES]}

    def heads_of(self, word: str) -> Iterator[tuple[str, Change]]:
        """Yields what a src word may be a form of, with the change that makes it, the commonest change first."""
        for change in self._by_src_change:
            if change.size and (head := change.undone().applied(word)):
                yield head, change

    def forms_of(self, translation: str, src_change: Change) -> dict[str, float]:
        """Returns the forms that go with a change of the src, each with its log probability, the likeliest first."""
        weights: dict[str, float] = defaultdict(float)
        for change, edge, count in self._by_src_change.get(src_change, ()):
            if form := change.applied(translation):
                weights[form] += count if edge == change.edge_of(translation) else _OTHER_EDGE * count
        total = sum(weights.values()) + 1  # one more for the forms that no example shows
        return {form: math.log(weights[form] / total) for form in sorted(weights, key=lambda form: -weights[form])}

    def state(self) -> State:
        changes = ["\t".join([*src, *tgt, edge]) for src, tgt, edge in self.counts]
        return {"changes": changes, "counts": list(self.counts.values())}

    @classmethod
    def from_state(cls, state: State) -> "Inflections":
        rows = (line.split("\t") for line in state["changes"])
        return cls({(Change(*row[:4]), Change(*row[4:8]), row[8]): count for row, count in zip(rows, state["counts"])})
