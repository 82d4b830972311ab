"""Telling that raw text has been given to a model of tokenised text, which would take `sleeps.` as an unknown word."""

from collections.abc import Sequence

import regex

from torch_smt.runtime.errors import require
from torch_smt.text.vocabulary import Vocabulary, normalize, sample_lines, split_tokens
from torch_smt.text.words import UNSPACED

_SAMPLED_LINES = 200
_WORD_AND_MARK = regex.compile(r"(\p{L}[\p{L}\p{M}]+)([,;:\p{Sentence_Terminal}])")
_LETTERS_OF_A_CLAUSE = 6
"""In a script without spaces, few words are so long."""


def _is_unsplit(token: str, vocabulary: Vocabulary) -> bool:
    """Tells whether a token is unknown because it holds several tokens that the model knows."""
    if token in vocabulary:
        return False
    if parts := _WORD_AND_MARK.fullmatch(token):
        word, mark = parts.groups()
        if mark in vocabulary and (word in vocabulary or word.lower() in vocabulary):
            return True
    if len(UNSPACED.findall(token)) < _LETTERS_OF_A_CLAUSE:
        return False
    starts_with_a_word = any(token[:end] in vocabulary for end in range(1, _LETTERS_OF_A_CLAUSE))
    return starts_with_a_word and any(token[-size:] in vocabulary for size in range(1, _LETTERS_OF_A_CLAUSE))


def check_tokenized(lines: Sequence[str], vocabulary: Vocabulary, name: str, flag: str = "--pretokenized") -> None:
    """Refuses a text if most of its lines have a token that the model's tokenised text would have had in parts."""
    sample = [split_tokens(normalize(line)) for line in sample_lines(lines, _SAMPLED_LINES) if line.strip()]
    firsts = (next((token for token in tokens if _is_unsplit(token, vocabulary)), None) for tokens in sample)
    unsplit = [token for token in firsts if token]
    if unsplit:
        require(
            2 * len(unsplit) <= len(sample),
            f"{name}: seems to be raw text, with tokens such as {unsplit[0][:30]!r}, but the model takes tokenised "
            f"text. Tokenise it as the training text was, or give {flag} if it is so already",
        )
