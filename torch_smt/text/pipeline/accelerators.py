"""The key that a menu item underlines: `_Cancel`, `E&xit`, or `取消(_C)`."""

import math
from collections.abc import Callable, Iterable

import regex

from torch_smt.text.pipeline.markup import Lifted, PlainLine
from torch_smt.text.pipeline.tokens import Reserved
from torch_smt.text.words import is_unspaced_letter

_LONGEST_LABEL = 100
_APPENDED = regex.compile(r" ?\(([_&])([A-Z0-9])\)")
_INSIDE = regex.compile(r"(?<![\w&%({/.=?#-])(\p{L}*+)([_&])(\p{L}[\p{L}\p{M}]*+)(?![\w;=(/]|\.\w)")


def _span(text: str, is_word: Callable[[str], bool]) -> tuple[int, int, str, str] | None:
    if match := _APPENDED.search(text):
        return match.start(), match.end(), match[1], match[2]
    matches = list(_INSIDE.finditer(text))
    if len(matches) != 1:
        return None
    before, marker, after = matches[0].groups()
    is_label = (
        not text[:1].islower()
        and not text.rstrip(" ").endswith(tuple("!?"))
        and (text[-1] != "." or text.endswith(".."))
    )
    if is_unspaced_letter(after[0]):
        return None
    if before:  # not file_name or AT&T
        likely = (before + after).istitle() or (after[0].islower() and is_word(before + after))
    else:
        likely = is_label or after[0].isupper()
    return (matches[0].start(2), matches[0].end(2), marker, after[0]) if likely else None


def lift_accelerator(line: PlainLine, is_word: Callable[[str], bool]) -> None:
    """In place."""
    text = line.text
    if (
        len(text) > _LONGEST_LABEL
        or any(span.start < span.end for span in line.reserved)
        or "`" in text
        or not ("_" in text or "&" in text)
    ):
        return
    if not (span := _span(text, is_word)):
        return
    start, end, marker, letter = span

    def shifted(place: int) -> int:
        return place if place <= start else max(start, place - (end - start))

    line.text, line.breaks = text[:start] + text[end:], list(map(shifted, line.breaks))
    line.reserved = [Reserved(shifted(span.start), shifted(span.end)) for span in line.reserved]
    for item in line.lifted:
        item.start, item.end = shifted(item.start), shifted(item.end)
    place = start if end - start == 1 else max(0, start - 1)
    line.lifted.append(Lifted(place, place, marker, "", math.inf, math.inf, accelerates=letter))


def appends_accelerators(lines: Iterable[str]) -> bool:
    votes = [
        bool(_APPENDED.search(line)) for line in lines if len(line) <= _LONGEST_LABEL and _span(line, lambda _: False)
    ]
    return 2 * sum(votes) > len(votes)
