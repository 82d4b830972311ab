"""Text that comes with its tags: `word/TAG` lines, Sejong's `a/NNG+b/JKO`, and CoNLL-U."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from torch_smt.runtime.errors import LineError, SmtError
from torch_smt.runtime.files import FilePath
from torch_smt.text.lines import display_name, read_lines
from torch_smt.text.vocabulary import sample_lines


class Token(NamedTuple):
    """A word or morpheme. Morphemes that are written as one syllable share characters."""

    form: str
    tag: str
    start: int
    end: int


class TaggedSentence(str):
    """A sentence's text, which also knows its tokens."""

    tokens: list[Token]

    @classmethod
    def of(cls, text: str, tokens: list[Token]) -> "TaggedSentence":
        sentence = cls(text)
        sentence.tokens = tokens
        return sentence


_TAG = r"[A-Z][A-Z0-9_$-]*|-[A-Z]+-|[.,:;$#()`']{1,2}"
_MORPHEME = re.compile(rf"(.+?)(?:__\d+)?/({_TAG})(?:\+(?=.)|$)")
_CHUNK = re.compile(r"[^ \t\n]+")
_CONLL_ID = re.compile(r"(\d{1,6})(?:([-.])(\d{1,6}))?")
_LONGEST_CHUNK = 1000


def _morphemes(line: str, start: int, end: int) -> list[Token] | None:
    tokens = []
    while start < end:
        match = _MORPHEME.match(line, start, end) if end - start <= _LONGEST_CHUNK else None
        if not match:
            return None
        tokens.append(Token(match[1], match[2], *match.span(1)))
        start = match.end()
    return tokens


def looks_tagged(lines: Sequence[str]) -> bool:
    sample = [line for line in sample_lines(lines, 200) if line.strip()]
    if any(isinstance(line, TaggedSentence) for line in sample):
        return True
    parsed = [bool(_morphemes(line, *chunk.span())) for line in sample for chunk in _CHUNK.finditer(line[:2000])]
    return 2 * sum(parsed) > len(parsed)


def inline_tokens(line: str, number: int) -> list[Token]:
    """Offsets are those of the forms in the tagged line."""
    if isinstance(line, TaggedSentence):
        return line.tokens
    tokens = []
    for chunk in _CHUNK.finditer(line):
        morphemes = _morphemes(line, *chunk.span())
        if not morphemes:
            raise LineError(f"line {number}: expected word/TAG, found {chunk[0][:40]!r}")
        tokens += morphemes
    return tokens


_Word = tuple[str, list[tuple[str, str]]]
"""A word as it is written, and the form and tag of each of its morphemes."""


def _placed(text: str, words: Sequence[_Word]) -> TaggedSentence:
    """Finds each word in the text, and each morpheme in its word. One that is not spelled out takes what is left."""
    tokens = []
    end = 0
    for word, morphemes in words:
        start = text.find(word, end)
        if start >= 0:
            end = start + len(word)
        else:
            start = end
        for form, tag in morphemes:
            place = text.find(form, start, end)
            if place < 0:
                tokens.append(Token(form, tag, start, end))
                continue
            tokens.append(Token(form, tag, place, place + len(form)))
            start = min(place + len(form), max(start, end - 1))  # the last letter is left for any that follow
    return TaggedSentence.of(text, tokens)


def _conll_morphemes(cells: Sequence[str]) -> list[tuple[str, str]]:
    """Returns the parts of LEMMA and XPOS where `+` joins them, as for Korean, and else the whole word with UPOS."""
    _, form, lemma, universal_tag, own_tag = cells[:5]
    forms = lemma.split("+")
    tags = own_tag.split("+")
    is_analysed = len(forms) > 1 or re.match("[가-힣]", form)
    if is_analysed and own_tag != "_" and len(forms) == len(tags) and all(forms):
        return list(zip(forms, tags))
    return [(form, own_tag if universal_tag == "_" else universal_tag)]


def _conll_sentence(rows: Sequence[tuple[int, str]]) -> TaggedSentence:
    words: list[_Word] = []
    text = ""
    spelled = ""  # the text, if no comment gives it
    joined_until = 0  # the last ID that is part of a word such as "du"
    for number, line in rows:
        if line.startswith("#"):
            if given := re.match(r"#\s*text\s*=\s*(.*)", line):
                text = given[1]
            continue
        cells = line.split("\t")
        name = _CONLL_ID.fullmatch(cells[0])
        if len(cells) < 5 or not name or not cells[1]:
            raise LineError(
                f"line {number}: expected CoNLL-U's columns, with tabs between: ID, FORM, LEMMA, UPOS, XPOS"
            )
        first, joint, last = name.groups()
        if joint == ".":  # an empty node
            continue
        if int(first) > joined_until or not words:
            words.append((cells[1], []))
            spelled += cells[1] if "SpaceAfter=No" in cells[-1] else f"{cells[1]} "
        if joint:
            joined_until = int(last)
        else:
            words[-1][1].extend(_conll_morphemes(cells))
    return _placed(text or spelled.strip(), words)


def _sejong_sentences(rows: Sequence[tuple[int, str]]) -> Iterator[TaggedSentence]:
    """A row is a word, perhaps BOS or EOS, and its analysis."""
    words: list[_Word] = []
    for place, (number, line) in enumerate(rows, 1):
        word, *marks, analysis = line.rstrip("\t ").split("\t") if "\t" in line.strip() else ("", "")
        analysis = analysis.replace(" + ", "+")
        morphemes = _morphemes(analysis, 0, len(analysis))
        if not morphemes:
            raise LineError(f"line {number}: expected a word, a tab, and an analysis such as a/NNG+b/JKO")
        if words and "BOS" in marks:
            yield _placed(" ".join(word for word, _ in words), words)
            words = []
        words.append((word, [token[:2] for token in morphemes]))
        if place == len(rows):
            yield _placed(" ".join(word for word, _ in words), words)


def read_tagged(path: FilePath, *, encoding: str | None = None) -> list[str]:
    """The sentences of a CoNLL-U file or of Sejong's rows, which carry their tags. Any other file gives its lines."""
    lines = read_lines(path, encoding)
    first = next((line for line in lines if line.strip() and not line.startswith("#")), "").rstrip("\t ").split("\t")
    is_conll = len(first) >= 5 and bool(_CONLL_ID.fullmatch(first[0]))
    if not is_conll and not (len(first) in (2, 3) and looks_tagged(first[-1:]) and not looks_tagged(first[:1])):
        return lines
    blocks = [list(rows) for filled, rows in groupby(enumerate(lines, 1), lambda row: bool(row[1].strip())) if filled]
    try:
        if is_conll:
            return [sentence for sentence in map(_conll_sentence, blocks) if sentence]
        return [sentence for rows in blocks for sentence in _sejong_sentences(rows)]
    except LineError as error:
        raise SmtError(f"{display_name(path)}, {error}") from None
