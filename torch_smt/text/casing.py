"""Truecasing: a word that is capitalised only for opening a sentence takes its usual form."""

from collections import Counter
from collections.abc import Iterator, Sequence

from torch_smt.runtime.checkpoint import State
from torch_smt.text.words import VERBATIM, bare

_SENTENCE_ENDS = frozenset(".!?。！？")


def _openers(tokens: Sequence[str]) -> Iterator[int]:
    """The places of the words that open sentences."""
    opening = True
    for place, token in enumerate(tokens):
        text = bare(token)
        if text in _SENTENCE_ENDS:
            opening = True
        elif opening and text[:1].isalnum():
            opening = False
            if not VERBATIM.fullmatch(text):
                yield place


class Truecaser:
    def __init__(self, forms: Sequence[str], capitalizes: bool) -> None:
        """`forms` are the spellings seen, commonest first; `capitalizes` is whether sentences open with capitals."""
        self.forms = dict.fromkeys(forms)
        self.capitalizes = capitalizes
        self._usual = {form.lower(): form for form in reversed(forms)}

    @classmethod
    def train(cls, lines: Sequence[str]) -> "Truecaser":
        inside: Counter[str] = Counter()
        opening: Counter[str] = Counter()
        for line in lines:
            tokens = line.split(" ")
            inside.update(tokens)
            opening.update(tokens[place] for place in _openers(tokens))
        inside -= opening
        forms = [form for form, _ in inside.most_common() if form.lower() != form.upper()]
        seen = {form.lower() for form in forms}
        only_opening = [form for form, _ in opening.most_common() if form.lower() not in seen]
        capitals = sum(number for form, number in opening.items() if form[0].isupper())
        return cls(forms + only_opening, 2 * capitals > opening.total())

    def apply(self, line: str) -> str:
        tokens = line.split(" ")
        openers = set(_openers(tokens))
        return " ".join(
            self._usual.get(token.lower(), token)
            if place in openers or (token not in self.forms and not VERBATIM.fullmatch(bare(token)))
            else token
            for place, token in enumerate(tokens)
        )

    def restore(self, tokens: Sequence[str], original: str) -> list[str]:
        """Capitals for a translation of `original`, following its case where it has one."""
        restored = list(tokens)
        words = [word for word in original.split() if not VERBATIM.search(word)]
        if len(words) > 1 and " ".join(words).isupper():
            return [token if VERBATIM.fullmatch(bare(token)) else token.upper() for token in tokens]
        if self.capitalizes:
            lower_case_opening = next((letter.islower() for letter in original if letter.isalnum()), False)
            kept = set(original.split())
            for number, place in enumerate(_openers(tokens)):
                token = tokens[place]
                if token.islower() and not (number == 0 and lower_case_opening) and token not in kept:
                    restored[place] = token[0].title() + token[1:]
        return restored

    def state(self) -> State:
        return {"forms": "\n".join(self.forms), "capitalizes": self.capitalizes}

    @classmethod
    def from_state(cls, state: State) -> "Truecaser":
        return cls(state["forms"].split("\n"), state["capitalizes"])
