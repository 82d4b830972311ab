"""Telling whether two languages are so close that most words of one can be respelled as words of the other."""

from collections.abc import Sequence

from anyascii import anyascii
from rapidfuzz.distance import Indel
from rapidfuzz.process import extractOne

from torch_smt.text.vocabulary import sample_lines

_LINES = 400
_WORDS_IN_A_LINE = 60
_FEWEST_WORDS = 200
_SHORTEST = 4
_LONGEST = 30
_LEAST_LIKENESS = 0.6

# Czech and Slovak have a share of 0.57, and Russian and Belarusian 0.31. French and English have from 0.16 in captions
# to 0.32 in parliament, and French and Bambara 0.07.
_CLOSE_SHARE = 0.5
_CLOSE_SHARE_OF_A_SMALL_CORPUS = 0.22
_SMALL_CORPUS = 5000
"""A larger one has most of the words that two languages merely borrow, so respelling would only slow its search."""


def _ordinary_words(line: str) -> list[str]:
    """Returns them in ASCII. Words with capitals are left out, since any two languages share their names."""
    words = [word for word in line.split()[:_WORDS_IN_A_LINE] if _SHORTEST <= len(word) <= _LONGEST]
    in_ascii = [anyascii(word).lower().replace("'", "") for word in words if word == word.lower()]
    return [word for word in in_ascii if word.isalpha()]


def _count_alike(words: Sequence[str], others: Sequence[str]) -> int:
    scorer = Indel.normalized_similarity
    return sum(extractOne(word, others, scorer=scorer, score_cutoff=_LEAST_LIKENESS) is not None for word in words)


def are_close(lines: Sequence[str], translations: Sequence[str]) -> bool:
    """Tells whether many words of either side are spelled like one on the other.

    A line that was left untranslated shows nothing, and so does not count.
    """
    words = 0
    alike = 0
    for line, translation in zip(sample_lines(lines, _LINES), sample_lines(translations, _LINES)):
        own = _ordinary_words(line)
        others = _ordinary_words(translation)
        if own != others:
            words += len(own) + len(others)
            alike += _count_alike(own, others) + _count_alike(others, own)
    least_share = _CLOSE_SHARE_OF_A_SMALL_CORPUS if len(lines) < _SMALL_CORPUS else _CLOSE_SHARE
    return words >= _FEWEST_WORDS and alike >= least_share * words
