"""Truecasing: a word that is capitalised only for opening a sentence or a quotation takes its usual form."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import regex

from torch_smt.runtime.checkpoint import State
from torch_smt.text.pipeline.boundaries import Boundaries
from torch_smt.text.pipeline.forms import CLASS_FORMS
from torch_smt.text.pipeline.marks import OPENING_QUOTE
from torch_smt.text.pipeline.tokens import SENTENCE_ENDS, Kind, RawToken, fold
from torch_smt.text.words import GLUE

_MOSTLY = 0.75
_COMMON_FORMS = 2000
_STRAY_LETTERS = 0.002
"""A text in which fewer of the letters have the other case is written in one case."""
_GREEK_WITH_MARKS = regex.compile(r"(\p{Greek})\p{M}+")
_GREEK_ACCENTS = dict.fromkeys(map(ord, "\u0300\u0301\u0313\u0314\u0342"))
_GREEK_TWO_VOWELS = regex.compile("([ΑΕΟΥ]\u0301[ΙΥ])(?!\\p{M})")


def has_case(text: str) -> bool:
    return text.lower() != text.upper()


def _is_followed_by_capitals(mark: str, sentences: Sequence[Sequence[str]]) -> bool:
    with_mark = [forms for forms in sentences if mark in forms]
    following = [word for forms in with_mark for before, word in pairwise(forms) if before == mark and has_case(word)]
    return sum(word[0].isupper() for word in following) > _MOSTLY * len(following)


@lru_cache(maxsize=2**12)
def script_of(letter: str) -> str:
    """Returns the word that opens its Unicode name, such as LATIN, CJK or HIRAGANA."""
    return unicodedata.name(letter, "").partition(" ")[0]


def _only_case(forms: Sequence[str], capitalizes: bool) -> tuple[str, bool] | None:
    """Returns the text's main script and whether that is written in capitals, if the text has it in only one case."""
    letters = Counter("".join(forms))
    scripts: Counter[str] = Counter()
    for letter, count in letters.items():
        if has_case(letter):
            scripts[script_of(letter)] += count
    if not scripts:
        return None
    script, total = scripts.most_common(1)[0]
    capitals = sum(count for letter, count in letters.items() if letter.isupper() and script_of(letter) == script)
    if capitals >= (1 - _STRAY_LETTERS) * total:
        return script, True
    return (script, False) if capitals <= _STRAY_LETTERS * total and not capitalizes else None


def _without_greek_accents(capitals: str) -> str:
    """Greek in capitals has no accents. Where one showed that two vowels are spoken apart, a diaeresis does."""
    letters = _GREEK_TWO_VOWELS.sub("\\1\u0308", unicodedata.normalize("NFD", capitals))
    letters = _GREEK_WITH_MARKS.sub(lambda match: match[0].translate(_GREEK_ACCENTS), letters)
    return unicodedata.normalize("NFC", letters)


def is_upper_case(tokens: Sequence[RawToken]) -> bool:
    """Whether a sentence of several words is typed all in capitals."""
    words = [token.text for token in tokens if token.kind in (Kind.WORD, Kind.TERM)]
    return len(words) > 1 and all(word.isupper() for word in words)


class Truecaser:
    """Knows how a language's text spells each word, and where it writes capitals.

    Args:
        forms: the spellings seen, commonest first.
        capitalizes: whether sentences open with capitals.
        opens: the other marks that a capital mostly follows.
        inside: how many of the `forms` were seen in the middle of a sentence. Those come first.
    """

    def __init__(
        self, forms: Sequence[str] = (), capitalizes: bool = False, opens: Sequence[str] = (), inside: int = 0
    ) -> None:
        self.forms = dict.fromkeys(map(fold, forms))
        self.capitalizes = capitalizes
        self.opens = list(opens)
        self._only_case = _only_case(forms[:_COMMON_FORMS], capitalizes)
        self.names = frozenset(fold(form) for form in forms[:inside] if form[0].isupper() and self.shows_case(form))
        self._inside = len(set(map(fold, forms[:inside])))
        letters = "".join(forms[:_COMMON_FORMS])
        self._has_dotless_i = letters.count("ı") > len(letters) / 200  # as Turkish has
        self._usual = {self.lower(form): form for form in reversed(self.forms)}  # the commonest comes last, and stays

    @classmethod
    def untrained(cls, sample: Sequence[Sequence[str]]) -> "Truecaser":
        """Returns one that knows no words, but has learned from some sentences' forms which marks a capital follows."""
        return cls(opens=[mark for mark in (f"{GLUE}:", OPENING_QUOTE) if _is_followed_by_capitals(mark, sample)])

    def trained(self, everywhere: Counter[str], opening: Counter[str]) -> "Truecaser":
        """Returns one that knows a text's forms, from how often each stands anywhere, and how often among `openers`."""
        # A word that opens a sentence says nothing of its usual case.
        inside = [form for form, _ in (everywhere - opening).most_common() if has_case(form)]
        inside = [form for form in inside if form not in CLASS_FORMS]
        seen_inside = Truecaser(inside)
        only_opening = [form for form, _ in opening.most_common() if not seen_inside.knows(form)]
        only_opening = [form for form in only_opening if form not in CLASS_FORMS]

        capitals = sum(count for form, count in opening.items() if form[0].isupper())
        small_letters = sum(count for form, count in opening.items() if form[0].islower())
        return Truecaser(inside + only_opening, capitals > small_letters, self.opens, len(inside))

    def shows_case(self, word: str) -> bool:
        """Whether the case of a word's first letter means anything.

        It means nothing in a text that has only that case: Unicode counts all of Cherokee as capitals, and all of
        Georgian as small letters, and a corpus in any script may have been put into one case.
        """
        letter = word[:1]
        return has_case(letter) and self._only_case != (script_of(letter), letter.isupper())

    def lower(self, text: str) -> str:
        if self._has_dotless_i:
            text = text.replace("I", "ı").replace("İ", "i")
        return text.lower()

    def upper(self, text: str) -> str:
        if self._has_dotless_i:
            text = text.replace("i", "İ")
        return text.upper() if text.isascii() else _without_greek_accents(text.upper())

    def capitalized(self, text: str) -> str:
        """Returns the word with a capital first, unless it has one elsewhere, as iPhone does."""
        if not text.islower():
            return text
        first = "İ" if text[0] == "i" and self._has_dotless_i else text[0].title()
        return first + text[1:]

    def knows(self, word: str) -> bool:
        """Whether the training text had this word, in any case."""
        return self.lower(word) in self._usual

    def openers(self, forms: Sequence[str], boundaries: Boundaries) -> Iterator[int]:
        """Yields the places of the words that open sentences and quotations."""
        next_word_opens = True
        for place, form in enumerate(forms):
            if form[0].isalnum() or any(map(str.isalnum, form)):
                if next_word_opens:
                    yield place
                next_word_opens = False
            elif form == OPENING_QUOTE or form in self.opens:
                next_word_opens = True
            elif form.lstrip(GLUE) in SENTENCE_ENDS:
                ends_abbreviation = place > 0 and boundaries.is_abbreviation(forms[place - 1])
                next_word_opens = next_word_opens or not ends_abbreviation

    def apply(self, tokens: Sequence[RawToken], boundaries: Boundaries) -> None:
        """Gives one sentence's words their usual forms, in place."""
        openers = set(self.openers([token.form for token in tokens], boundaries))
        shouts = is_upper_case(tokens)
        for place, token in enumerate(tokens):
            if token.kind == Kind.WORD:
                token.form = self.usual_form(token.form, ignores_case=shouts or place in openers)

    def usual_form(self, word: str, ignores_case: bool) -> str:
        """Returns a word as the text mostly has it. Any other spelling that was seen stays, unless `ignores_case`."""
        if word in self.forms and not ignores_case:
            return word
        return self._usual.get(self.lower(word), word)

    def state(self) -> State:
        return {
            "forms": "\n".join(self.forms),
            "capitalizes": self.capitalizes,
            "opens": self.opens,
            "inside": self._inside,
        }

    @classmethod
    def from_state(cls, state: State) -> "Truecaser":
        forms = state["forms"].split("\n") if state["forms"] else []
        return cls(forms, state["capitalizes"], state["opens"], state["inside"])
