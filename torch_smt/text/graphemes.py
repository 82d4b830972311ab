"""The smallest parts that a word may be cut into."""

from functools import lru_cache

import regex

_GRAPHEME = regex.compile(
    r"""
    \p{Logical_Order_Exception}*+               # a Thai or Lao vowel that is written before its consonant
    \X                                          # a letter with its marks
    (?:
        (?<=[\u1039\u17d2])\X                   # a Burmese or Khmer consonant that is stacked under it
      | (?=[\u0e30\u0e32\u0e45\u0eb0\u0eb2])\X   # a Thai or Lao vowel that is written after it
      | (?=[\p{Line_Break=CJ}\u3005])\X           # a small kana, or the sign for a long vowel or a repeat
    )*+
    | .
    """,
    regex.V1 | regex.VERBOSE | regex.DOTALL,
)


@lru_cache(maxsize=2**16)
def graphemes(word: str) -> tuple[str, ...]:
    """Returns a word's letters, each with all that cannot stand without it: `フィルター` is `フィ`, `ル` and `ター`."""
    return tuple(_GRAPHEME.findall(word))
