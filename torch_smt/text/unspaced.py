"""Telling whether a text has Chinese, Thai or the like that nobody has split into words.

Only the spaces between two such letters count. Those around Latin words say nothing, however many there are.
"""

from collections.abc import Sequence

import regex

from torch_smt.text.vocabulary import sample_lines
from torch_smt.text.words import UNSPACED, UNSPACED_CLASS

_INNER_SPACE = regex.compile(rf"(?<={UNSPACED_CLASS}) (?={UNSPACED_CLASS})", regex.V1)
_CLAUSE = regex.compile(rf"(?:[{UNSPACED_CLASS}--\p{{M}}]\p{{M}}*+){{5}}", regex.V1)
"""Few words are so long."""
_MOST_LETTERS_A_WORD = 4
_LEAST_SHARE_OF_LINES = 0.01


def _sample(lines: Sequence[str]) -> list[str]:
    return [line[:500] for line in sample_lines(lines, 1000) if line.strip()]


def _is_unsplit(text: str) -> bool:
    return len(UNSPACED.findall(text)) > _MOST_LETTERS_A_WORD * len(_INNER_SPACE.findall(text))


def has_stretches_to_cut(lines: Sequence[str]) -> bool:
    """Whether more than a stray line has such a stretch."""
    sample = _sample(lines)
    with_stretch = [line for line in sample if UNSPACED.search(line)]
    return len(with_stretch) > _LEAST_SHARE_OF_LINES * len(sample) and _is_unsplit("\n".join(with_stretch))


def is_unspaced(lines: Sequence[str]) -> bool:
    """Whether such stretches make up the text: they are most of its words, or most lines have a clause of one."""
    sample = _sample(lines)
    text = "\n".join(sample)
    letters = len(UNSPACED.findall(text))
    if letters > 0.3 * len(text) and letters > _MOST_LETTERS_A_WORD * text.count(" "):
        return True
    return 2 * sum(bool(_CLAUSE.search(line)) for line in sample) > len(sample) and _is_unsplit(text)
