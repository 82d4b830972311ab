"""Text whose lines were broken to fit a width."""

import regex

from torch_smt.text.words import UNSPACED_CLASS

_UNSPACED = regex.compile(rf"[{UNSPACED_CLASS}\u3000-\u303f\uff01-\uff60]", regex.V1)
_OPENING = regex.compile(
    r" +(?=[^\s!?:;»])|(?<![\p{Ps}\p{Pi}])(?=[\p{Han}\p{Hiragana}\p{Katakana}])(?<=[^\x00-\x7f])", regex.V1
)


def joint(before: str, after: str) -> str:
    """Returns what a line break between those texts stands for: a space, or nothing in a script without spaces."""
    return "" if _UNSPACED.match(before[-1:]) and _UNSPACED.match(after[:1]) else " "


def line_openings(text: str) -> list[int]:
    """Returns the places at which a new line may start."""
    return [match.end() for match in _OPENING.finditer(text) if match.start()]
