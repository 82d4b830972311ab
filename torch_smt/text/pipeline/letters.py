"""The marks that a language writes as letters: the dot of `col·lecció`, the colon of `EU:n`, the click of `!gâi`.

Punctuation stands between words, so the parts beside it are also seen by themselves. Syntax is copied into the
translation. A mark that is neither, in most of the words that have it, is a letter in that place.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import regex

from torch_smt.runtime.checkpoint import State
from torch_smt.text.pipeline.tokens import APOSTROPHES, TRAILING
from torch_smt.text.vocabulary import count_chunks
from torch_smt.text.words import GLUE, SPACE, UNSPACED_CLASS, is_ascii_word

# Chinese, Thai and Korean touch whatever stands beside them, so touching says nothing there.
SPACED_LETTER = rf"[[\p{{L}}\p{{M}}]--{UNSPACED_CLASS}--\p{{Hangul}}]"
_NEVER_LETTERS = r"\p{Ps}\p{Pe}\p{Pd}\p{Pc}\p{Emoji_Presentation}.,…<>\\&%¿¡«»\ufffd"
"""Brackets, dashes and the like. Apostrophes have their own rules."""
_MARK = rf"[[\p{{P}}\p{{S}}]--[{_NEVER_LETTERS}{APOSTROPHES}{GLUE}{SPACE}]--{UNSPACED_CLASS}]"
_ONLY_INSIDE = frozenset('"“”„‹›*')
"""At the edge of a word these quote it or stress it."""
_CHUNK = regex.compile(
    rf"(?:{SPACED_LETTER}|{_MARK}|(?<={SPACED_LETTER}|{_MARK})[{APOSTROPHES}](?={SPACED_LETTER}|{_MARK}))++", regex.V1
)
_MARKS = regex.compile(rf"({_MARK}+)", regex.V1)
_QUOTE = regex.compile(r'["“”„]')
_OUTER_QUOTE = regex.compile(r'(?<!\S)["“”„]|["“”„](?!\p{L})')
_STARTS_NEW_WORD = regex.compile(rf"\p{{Ll}}{_MARK}+\p{{Lu}}", regex.V1)

_PLACES = {(False, True): "first", (True, True): "inside", (True, False): "last"}
"""A mark's place, by whether letters stand before and after it."""

_FEWEST_WORDS = 3
_LEAST_SHARE_OF_LINES = 0.005
_LEAST_SHARE_OF_WORDS = 0.6


def _uses(chunk: str) -> Iterator[tuple[str, str, list[str]]]:
    """Yields the place and the character of each mark in a chunk, and the runs of letters that it touches."""
    parts = _MARKS.split(chunk)  # letters and marks in turn; the first and the last may be empty
    for number in range(1, len(parts), 2):
        before, marks, after = parts[number - 1 : number + 2]
        touched = [part for part in (before, after) if part]
        if not touched:
            continue
        place = _PLACES[bool(before), bool(after)]
        for mark in set(marks):
            is_punctuation = place != "inside" and (mark in _ONLY_INSIDE or (place == "last" and mark in TRAILING))
            if not is_punctuation:
                yield place, mark, touched


def _is_no_word(chunk: str, line: str, translation: str) -> bool:
    """Whether a chunk is copied into the translation, or only lacks a space, as in `Photo:Reuters`."""
    if chunk in translation or _MARKS.sub("", chunk) in translation or _STARTS_NEW_WORD.search(chunk):
        return True
    lacks_a_quote = len(_OUTER_QUOTE.findall(line)) % 2 == 1
    return lacks_a_quote and bool(_QUOTE.search(chunk))


def _free_words(chunks: Counter[str]) -> set[str]:
    """Returns the words that are seen with no more than ordinary punctuation on them, in lower case."""
    punctuated = {_MARKS.sub("", chunk) for chunk in chunks if not chunk.isalpha() and not any(_uses(chunk))}
    return {word.lower() for word in (*filter(str.isalpha, chunks), *punctuated)}


def _as_class(marks: str) -> str:
    return f"[{regex.escape(marks, special_only=False)}]" if marks else "(?!)"


@dataclass(frozen=True)
class LetterMarks:
    """The marks that are letters at the start of a word, between its letters, and at its end."""

    first: str = ""
    inside: str = ""
    last: str = ""

    @classmethod
    def learn(cls, lines: Sequence[str], translations: Sequence[str] = ()) -> "LetterMarks":
        """The first lines have `translations`."""
        # 1. Count the chunks of letters and marks, and note those that some line shows to be no words.
        chunks: Counter[str] = Counter()
        marked: dict[str, list[str]] = defaultdict(list)  # by the stretch between spaces that holds them
        for stretch, count in count_chunks(lines).items():
            own_chunks = [stretch] if is_ascii_word(stretch) else _CHUNK.findall(stretch)
            for chunk in own_chunks:
                chunks[chunk] += count
                if not chunk.isalpha() and _MARKS.search(chunk):
                    marked[stretch].append(chunk)
        no_words: set[str] = set()
        for line, translation in zip_longest(lines, translations[: len(lines)], fillvalue=""):
            for stretch in marked.keys() & line.split():
                no_words.update(chunk for chunk in marked[stretch] if _is_no_word(chunk, line, translation))
        free = _free_words(chunks)

        # 2. Each distinct chunk votes on each of its marks.
        votes: dict[tuple[str, str], list[bool]] = defaultdict(list)
        uses: Counter[tuple[str, str]] = Counter()
        for chunk, count in chunks.items():
            if chunk.isalpha():
                continue
            for place, mark, touched in _uses(chunk):
                is_letter = chunk not in no_words and not all(part.lower() in free for part in touched)
                votes[place, mark].append(is_letter)
                uses[place, mark] += count if is_letter else 0

        # 3. Count the votes.
        letters: dict[str, str] = defaultdict(str)
        for (place, mark), own_votes in sorted(votes.items()):
            is_common = sum(own_votes) >= _FEWEST_WORDS and uses[place, mark] >= _LEAST_SHARE_OF_LINES * len(lines)
            if is_common and sum(own_votes) >= _LEAST_SHARE_OF_WORDS * len(own_votes):
                letters[place] += mark
        return cls(**letters)

    def __bool__(self) -> bool:
        return bool(self.first or self.inside or self.last)

    def word_pattern(self, letters: str) -> str:
        """Returns the pattern of a word, from that of a run of its plain letters. Apostrophes join such runs too."""
        first, inside, last = map(_as_class, (self.first, self.inside, self.last))
        apostrophe = f"[{APOSTROPHES}]"
        start = rf"(?:(?<![\p{{L}}\p{{M}}\p{{N}}]){first}++{apostrophe}?+(?=\p{{L}}))?+"
        joint = rf"(?:{inside}|{apostrophe}(?!{apostrophe}))++(?=\p{{L}})"
        return rf"{start}{letters}(?:{joint}{letters})*+(?:{apostrophe}?+{last}++)?+"

    @cached_property
    def _word(self) -> regex.Pattern[str]:
        return regex.compile(self.word_pattern(rf"{SPACED_LETTER}++"), regex.V1)

    def places(self, line: str) -> list[int]:
        """Returns the places of the line's marks that are letters."""
        marks = self.first + self.inside + self.last
        if not any(mark in line for mark in marks):
            return []
        words = self._word.finditer(line)
        return [place for word in words for place in range(*word.span()) if line[place] in marks]

    def removed_from(self, word: str) -> str:
        """Returns a word without these marks."""
        return word.translate(dict.fromkeys(map(ord, self.first + self.inside + self.last))) if self else word

    def state(self) -> State:
        return {"first": self.first, "inside": self.inside, "last": self.last}

    @classmethod
    def from_state(cls, state: State) -> "LetterMarks":
        return cls(state["first"], state["inside"], state["last"])


NO_MARKS = LetterMarks()
