"""The key that a menu item underlines: `_Cancel`, `E&xit`, or `取消(_C)`."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import regex

from torch_smt.text.words import is_unspaced_letter

_LONGEST_LABEL = 100
_APPENDED = regex.compile(r" ?\(([_&])([A-Z0-9])\)")
_INSIDE = regex.compile(r"(?<![\w&%({/.=?#-])(\p{L}*+)([_&])(\p{L}[\p{L}\p{M}]*+)(?![\w;=(/]|\.\w)")


class Accelerator(NamedTuple):
    start: int  # of the characters that are no part of the wording
    end: int
    marker: str
    letter: str

    @property
    def is_appended(self) -> bool:
        return self.end - self.start > 1


def _looks_like_label(text: str) -> bool:
    is_sentence = text.rstrip(" ").endswith(("!", "?")) or (text.endswith(".") and not text.endswith(".."))
    return not text[:1].islower() and not is_sentence


def find_accelerator(text: str, is_word: Callable[[str], bool]) -> Accelerator | None:
    if len(text) > _LONGEST_LABEL or "`" in text or not ("_" in text or "&" in text):
        return None
    if appended := _APPENDED.search(text):
        return Accelerator(appended.start(), appended.end(), appended[1], appended[2])
    matches = list(_INSIDE.finditer(text))
    if len(matches) != 1:
        return None
    before, marker, after = matches[0].groups()
    is_code_before_word = after[0].islower() and after[1:].istitle()  # as in &aOpen
    if is_unspaced_letter(after[0]) or is_code_before_word:
        return None
    if before:  # but not file_name or AT&T
        is_likely = (before + after).istitle() or (after[0].islower() and is_word(before + after))
    else:
        is_likely = _looks_like_label(text) or after[0].isupper()
    return Accelerator(matches[0].start(2), matches[0].end(2), marker, after[0]) if is_likely else None


def has_accelerator(text: str) -> bool:
    """Whether the text has one that is plain without knowing its words."""
    return find_accelerator(text, lambda _: False) is not None


def appends_accelerators(lines: Iterable[str]) -> bool:
    """Whether most of the text's accelerators follow their labels, in brackets."""
    found = [accelerator for line in lines if (accelerator := find_accelerator(line, lambda _: False))]
    return 2 * sum(accelerator.is_appended for accelerator in found) > len(found)
