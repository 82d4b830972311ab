"""Where an apostrophe parts two words, as in l'eau and dog's, and where it is a letter, as in ng'ombe.

A clitic is known by its hosts. The words that follow l' are also seen by themselves, and those that follow ng' are not.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import regex

from torch_smt.runtime.checkpoint import State
from torch_smt.text.pipeline.keyboard import TURNED_COMMA
from torch_smt.text.pipeline.tokens import fold
from torch_smt.text.vocabulary import count_chunks

_WORD = regex.compile(r"[\p{L}\p{M}]+(?:'[\p{L}\p{M}]+)*'?")
_LONGEST_CLITIC = 6
_LONGEST_ENDING = 2
_FREE_SHARE = 0.45
"""At least this share of a clitic's hosts are also seen as words by themselves."""
_COMMON_WORDS = 30
_LITTLE_TEXT = 20_000


class _Evidence:
    """What a text's words say of the parts before and after their apostrophes."""

    def __init__(self, lines: Iterable[str]) -> None:
        self.words: Counter[str] = Counter()
        for chunk, count in count_chunks(lines).items():
            text = fold(chunk).lower()
            words = [text] if text.isalpha() else _WORD.findall(text)
            for word in words:
                self.words[word] = self.words.get(word, 0) + count
        self.joined = [word for word in self.words if "'" in word[:-1]]
        # A common word less its last letter, as qu is of que, needs less evidence than another part.
        self.cut_short = {word[:-1] for word, _ in self.words.most_common(_COMMON_WORDS)}

    def free_shares(self, parts_and_hosts: Iterable[tuple[str, str]]) -> dict[str, float]:
        """Returns, for each part that may be a clitic, the share of its hosts that are words by themselves."""
        hosts_are_free: dict[str, list[bool]] = defaultdict(list)
        for part, host in parts_and_hosts:
            hosts_are_free[part].append(len(host) > 1 and host in self.words)
        shares = {}
        for part, are_free in hosts_are_free.items():
            has_enough_hosts = len(are_free) > 1 or part in self.cut_short
            if has_enough_hosts and 0 < len(part) <= _LONGEST_CLITIC:
                shares[part] = sum(are_free) / len(are_free)
        return shares

    def clitics_before(self) -> set[str]:
        candidates = []
        for word in self.joined:
            part, _, host = word.partition("'")
            is_word_with_ending = len(host) <= _LONGEST_ENDING and part in self.words
            if not is_word_with_ending:
                candidates.append((part, host))
        # In little text few hosts are seen twice.
        least_if_cut_short = 0.0 if self.words.total() < _LITTLE_TEXT else _FREE_SHARE / 3
        return {
            part
            for part, share in self.free_shares(candidates).items()
            if share >= (least_if_cut_short if part in self.cut_short else _FREE_SHARE)
        }

    def clitics_after(self, before: set[str], inner: bool) -> set[str]:
        candidates = []
        for word in self.joined:
            host, _, ending = word.rpartition("'")
            if word.partition("'")[0] not in before and 0 < len(ending) <= _LONGEST_ENDING:
                candidates.append((ending, host))
        shares = self.free_shares(candidates)
        clitics = {ending for ending, share in shares.items() if share >= _FREE_SHARE}
        if not inner:
            return clitics

        # The hosts of 't are didn and shouldn, which are no words. Those of n't are.
        longer = [(f"{host[-1:]}'{ending}", host[:-1]) for ending, host in candidates]
        for clitic, share in self.free_shares(longer).items():
            ending = clitic.partition("'")[2]
            if share >= max(_FREE_SHARE, 2 * shares.get(ending, 0.0)):
                clitics.discard(ending)
                clitics.add(clitic)
        return clitics

    def words_that_end_in_one(self) -> set[str]:
        return {word for word, count in self.words.items() if word[-1] == "'" and count > max(2, self.words[word[:-1]])}

    def typed_with_apostrophes(self) -> set[str]:
        """Returns the words that have the letter ʻ, as they are typed on a keyboard that lacks it."""
        return {word.replace(TURNED_COMMA, "'") for word in self.words if TURNED_COMMA in word}


@dataclass(frozen=True)
class Apostrophes:
    before: frozenset[str] = frozenset()  # clitics, in lower case and without the apostrophe
    after: frozenset[str] = frozenset()
    closing: frozenset[str] = frozenset()  # words that mostly end in an apostrophe
    opening: frozenset[str] = frozenset()  # words whose first letter may be typed as one
    pattern: str = ""  # a regular expression that matches each part of a word, to use in place of the clitics

    @classmethod
    def learn(cls, lines: Iterable[str], inner: bool = False) -> "Apostrophes":
        """With `inner`, a clitic may start a letter before its apostrophe, as n't does."""
        evidence = _Evidence(lines)
        before = evidence.clitics_before()
        after = evidence.clitics_after(before, inner)
        retyped = evidence.typed_with_apostrophes()
        closing = evidence.words_that_end_in_one() | {word for word in retyped if word.endswith("'")}
        opening = {word for word in retyped if word.startswith("'")}
        return cls(frozenset(before), frozenset(after), frozenset(closing), frozenset(opening))

    def split(self, word: str) -> list[str]:
        """Returns a folded word's parts. A clitic keeps the apostrophe."""
        if self.pattern:
            parts = regex.findall(self.pattern, word, flags=regex.V1)
            return parts if "".join(parts) == word else [word]

        parts = []
        start = 0
        while (cut := word.find("'", start, len(word) - 1)) > 0 and word[start:cut].lower() in self.before:
            parts.append(word[start : cut + 1])
            start = cut + 1

        host, _, ending = word[start:].rpartition("'")
        if host and ending.lower() in self.after:
            return [*parts, host, f"'{ending}"]
        longer_ending = f"{host[-1:]}'{ending}"
        if len(host) > 2 and longer_ending.lower() in self.after:
            return [*parts, host[:-1], longer_ending]
        return [*parts, word[start:]]

    def state(self) -> State:
        return {
            "before": sorted(self.before),
            "after": sorted(self.after),
            "closing": sorted(self.closing),
            "opening": sorted(self.opening),
            "pattern": self.pattern,
        }

    @classmethod
    def from_state(cls, state: State) -> "Apostrophes":
        lists = {name: frozenset(state[name]) for name in ("before", "after", "closing", "opening")}
        return cls(**lists, pattern=state["pattern"])
