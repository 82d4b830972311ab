"""The numbers and placeholders of a text, for which an approved translation may be given others."""

from collections.abc import Sequence

import regex

from torch_smt.text.pipeline.protected import PLACEHOLDER
from torch_smt.text.pipeline.quantities import NumberHabits
from torch_smt.text.pipeline.tokens import Kind, RawToken
from torch_smt.text.skeleton import numbers_in, skeleton_differences
from torch_smt.text.words import LETTER

_NUMBER = rf"(?<!{LETTER})\d++(?:[.,:'’٫٬\u00a0\u2009\u202f]\d++)*+(?!{LETTER})"
_SLOT = regex.compile(rf"(?:%%|</?\d+/?>)(*SKIP)(*FAIL)|(?P<placeholder>{PLACEHOLDER})|{_NUMBER}", regex.V1)
_MOST_SLOTS = 50

Slot = regex.Match[str]


def without_slots(text: str) -> str:
    """Returns what two texts share if they differ only in their numbers and placeholders."""
    return _SLOT.sub("\ufdd0", text)


def _is_same(slot: Slot, other: Slot) -> bool:
    """A translation may write a number with other separators or digits."""
    if slot[0] == other[0] or slot["placeholder"] or other["placeholder"]:
        return slot[0] == other[0]
    number, other_number = numbers_in(slot[0])[0], numbers_in(other[0])[0]
    if len(number.parts) > 1 and len(other_number.parts) > 1:
        return number.parts == other_number.parts
    return not number.values.isdisjoint(other_number.values)


def _written(slot: Slot, habits: NumberHabits) -> str:
    if slot["placeholder"]:
        return slot[0]
    return habits.written(RawToken(slot[0], Kind.NUMBER, *slot.span(), "", slot[0]), slot.string)


def _replacements(old: Sequence[Slot], new: Sequence[Slot], in_tgt: Sequence[Slot]) -> dict[int, Slot] | None:
    """Returns the new slot for each of the translation's that must change, or None if that cannot be told."""
    replacements = {}
    for slot, wanted in zip(old, new):
        if slot[0] == wanted[0]:
            continue
        twins = [number for number, other in enumerate(old) if _is_same(slot, other)]
        places = [place for place, other in enumerate(in_tgt) if _is_same(slot, other)]
        if len(places) != len(twins):  # it was spelled out or converted
            return None
        # Of two equal numbers, either may be the other's translation. A program fills placeholders in their order.
        if len({new[twin][0] for twin in twins}) > 1 and not slot["placeholder"]:
            return None
        replacements.update({place: new[twin] for place, twin in zip(places, twins)})
    return replacements


def with_slots_of(text: str, src: str, tgt: str, habits: NumberHabits) -> str | None:
    """Returns the translation of `src` with the numbers and placeholders of `text`, or None if that is not safe."""
    old, new, in_tgt = (list(_SLOT.finditer(one)) for one in (src, text, tgt))
    if len(old) != len(new) or len(old) > _MOST_SLOTS:
        return None
    replacements = _replacements(old, new, in_tgt)
    if replacements is None:
        return None
    for place in sorted(replacements, reverse=True):
        start, end = in_tgt[place].span()
        tgt = tgt[:start] + _written(replacements[place], habits) + tgt[end:]
    return None if skeleton_differences(text, tgt) else tgt
