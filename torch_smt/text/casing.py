"""Truecasing: a word that is capitalised only for opening a sentence or a quotation takes its usual form."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from torch_smt.runtime.checkpoint import State
from torch_smt.text.pipeline.boundaries import Boundaries
from torch_smt.text.pipeline.marks import OPENING_QUOTE
from torch_smt.text.pipeline.tokens import SENTENCE_ENDS, Kind, RawToken, fold
from torch_smt.text.words import GLUE


def _is_word(form: str) -> bool:
    return form[0].isalnum() or any(map(str.isalnum, form))


def _places_after(forms: Sequence[str], mark: str) -> list[str]:
    return [word for before, word in pairwise(forms) if before == mark and word.lower() != word.upper()]


class Truecaser:
    def __init__(self, forms: Sequence[str], capitalizes: bool, opens: Sequence[str] = (), inside: int = 0) -> None:
        """`forms` are the spellings seen, commonest first. `capitalizes` is whether sentences open with capitals, and
        `opens` are the other marks that a capital mostly follows. The first `inside` forms were seen mid-sentence."""
        self.forms, self.capitalizes, self.opens = dict.fromkeys(map(fold, forms)), capitalizes, list(opens)
        self.names = frozenset(fold(form) for form in forms[:inside] if form[0].isupper())
        self._inside = len(set(map(fold, forms[:inside])))
        common = "".join(forms[:2000])
        self._has_dotless_i = common.count("ı") > len(common) / 200  # as Turkish has
        self._usual = {self.lower(form): form for form in reversed(self.forms)}

    def lower(self, text: str) -> str:
        return (text.replace("I", "ı").replace("İ", "i") if self._has_dotless_i else text).lower()

    def upper(self, text: str) -> str:
        return (text.replace("i", "İ") if self._has_dotless_i else text).upper()

    def capitalized(self, text: str) -> str:
        first = "İ" if text[0] == "i" and self._has_dotless_i else text[0].title()
        return first + text[1:] if text.islower() else text

    def knows(self, word: str) -> bool:
        return self.lower(word) in self._usual

    def openers(self, forms: Sequence[str], boundaries: Boundaries) -> Iterator[int]:
        """The places of the words that open sentences and quotations."""
        opening = True
        for place, form in enumerate(forms):
            if not _is_word(form):
                ends = form.lstrip(GLUE) in SENTENCE_ENDS and not (
                    place and boundaries.is_abbreviation(forms[place - 1])
                )
                opening = opening or ends or form == OPENING_QUOTE or form in self.opens
            elif opening:
                opening = False
                yield place

    @classmethod
    def train(
        cls, sample: Sequence[Sequence[str]], sentences: Iterable[Sequence[str]], boundaries: Boundaries
    ) -> "Truecaser":
        """The habits come from a `sample`, and the forms from all the `sentences`."""
        following = {
            mark: [word for forms in sample for word in _places_after(forms, mark)]
            for mark in (f"{GLUE}:", OPENING_QUOTE)
        }
        opens = [
            mark for mark, words in following.items() if sum(word[0].isupper() for word in words) > 0.75 * len(words)
        ]
        inside, opening, rule = Counter[str](), Counter[str](), cls([], False, opens)
        for forms in sentences:
            inside.update(forms)
            opening.update(forms[place] for place in rule.openers(forms, boundaries))
        inside -= opening
        cased = [form for form, _ in inside.most_common() if form.lower() != form.upper() and form[0] != "｟"]
        rule = cls(cased, False)
        only_opening = [form for form, _ in opening.most_common() if not rule.knows(form) and form[0] != "｟"]
        capitals = sum(number for form, number in opening.items() if form[0].isupper())
        lower_case = sum(number for form, number in opening.items() if form[0].islower())
        return cls(cased + only_opening, capitals > lower_case, opens, len(cased))

    def apply(self, tokens: Sequence[RawToken], boundaries: Boundaries) -> None:
        """To one sentence's forms, in place."""
        openers = set(self.openers([token.form for token in tokens], boundaries))
        shouts = is_upper_case(tokens)
        for place, token in enumerate(tokens):
            if token.kind == Kind.WORD and (shouts or place in openers or token.form not in self.forms):
                token.form = self._usual.get(self.lower(token.form), token.form)

    def state(self) -> State:
        return {
            "forms": "\n".join(self.forms),
            "capitalizes": self.capitalizes,
            "opens": self.opens,
            "inside": self._inside,
        }

    @classmethod
    def from_state(cls, state: State) -> "Truecaser":
        return cls(state["forms"].split("\n"), state["capitalizes"], state["opens"], state.get("inside", 0))


def is_upper_case(tokens: Sequence[RawToken]) -> bool:
    words = [token.text for token in tokens if token.kind in (Kind.WORD, Kind.TERM)]
    return len(words) > 1 and all(word.isupper() for word in words)
