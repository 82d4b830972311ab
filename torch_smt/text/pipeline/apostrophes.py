"""Where an apostrophe parts two words, as in l'eau and dog's, and where it is a letter, as in ng'ombe."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import regex

from torch_smt.runtime.checkpoint import State
from torch_smt.text.pipeline.tokens import fold
from torch_smt.text.words import token_spans

_WORD = regex.compile(r"[\p{L}\p{M}]+(?:'[\p{L}\p{M}]+)*'?")
_LONGEST_CLITIC = 6
_FREE_SHARE = 0.45
"""Of a clitic's partners, at least so many are also seen as words by themselves."""
_COMMON_WORDS, _LITTLE_TEXT = 30, 20_000
"""Fewer will do for a part that is a common word cut short."""


@dataclass(frozen=True)
class Apostrophes:
    before: frozenset[str] = frozenset()  # clitics, in lower case and without the apostrophe
    after: frozenset[str] = frozenset()
    closing: frozenset[str] = frozenset()  # words that mostly end in one
    is_learned: bool = True  # the first pipeline had one rule for all languages

    @classmethod
    def learn(cls, lines: Iterable[str], inner: bool = False) -> "Apostrophes":
        """With `inner` a clitic may start a letter early, as n't does. Its parts may not join with other words."""
        words = Counter(word for line in lines for word in _WORD.findall(fold(line).lower()))
        joined = [word for word in words if "'" in word[:-1]]
        cut_short = {word[:-1] for word, _ in words.most_common(_COMMON_WORDS)}
        enough = 0.0 if words.total() < _LITTLE_TEXT else _FREE_SHARE / 3  # in little text few partners are seen twice

        def free_shares(pairs: Iterable[tuple[str, str]]) -> dict[str, float]:
            partners: dict[str, list[bool]] = defaultdict(list)
            for part, other in pairs:
                partners[part].append(len(other) > 1 and other in words)
            return {
                part: sum(free) / len(free)
                for part, free in partners.items()
                if (len(free) > 1 or part in cut_short) and 0 < len(part) <= _LONGEST_CLITIC
            }

        shares = free_shares(
            word.partition("'")[::2]
            for word in joined
            if len(word.partition("'")[2]) > 2 or word.partition("'")[0] not in words
        )
        before = {part for part, share in shares.items() if share >= (enough if part in cut_short else _FREE_SHARE)}
        rest = [word.rpartition("'")[::2] for word in joined if word.partition("'")[0] not in before]
        shares = free_shares((last, stem) for stem, last in rest if len(last) <= 2)
        after = {part for part, share in shares.items() if share >= _FREE_SHARE}
        for part, share in free_shares(
            (f"{stem[-1:]}'{last}", stem[:-1]) for stem, last in rest if inner and len(last) <= 2
        ).items():
            if share >= max(_FREE_SHARE, 2 * shares[part.partition("'")[2]]):
                after = after - {part.partition("'")[2]} | {part}
        closing = (word for word, count in words.items() if word[-1] == "'" and count > max(2, words[word[:-1]]))
        return cls(frozenset(before), frozenset(after), frozenset(closing))

    def split(self, word: str) -> list[str]:
        """A folded word's parts. A clitic keeps the apostrophe."""
        if not self.is_learned:
            return [word[start:end] for start, end in token_spans(word)]
        parts, start = [], 0
        while (cut := word.find("'", start, len(word) - 1)) > 0 and word[start:cut].lower() in self.before:
            parts.append(word[start : cut + 1])
            start = cut + 1
        stem, _, last = word[start:].rpartition("'")
        if stem and last.lower() in self.after:
            return [*parts, stem, f"'{last}"]
        ending = f"{stem[-1:]}'{last}"
        return [*parts, stem[:-1], ending] if len(stem) > 2 and ending.lower() in self.after else [*parts, word[start:]]

    def state(self) -> State:
        return {name: sorted(getattr(self, name)) for name in ("before", "after", "closing")}

    @classmethod
    def from_state(cls, state: State | None) -> "Apostrophes":
        if state is None:
            return cls(is_learned=False)
        return cls(frozenset(state["before"]), frozenset(state["after"]), frozenset(state["closing"]))
