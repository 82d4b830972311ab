"""Which files of two folders belong together, as far as their names tell."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import product

_FILE_TYPES = r"(\.(txt|docx|x?html?|md|markdown|srt|vtt|gz|bz2|xz))*$"
_LANGUAGE_CODE = r"([._-][a-z]{2,3}(-[a-z]{2})?)?"
_NAME_KEYS: Sequence[Callable[[str], str]] = (
    lambda name: name,
    lambda name: re.sub(_FILE_TYPES, "", name.lower(), count=1),
    lambda name: re.sub(_LANGUAGE_CODE + _FILE_TYPES, "", name.lower(), count=1),
)
"""Names match if they are equal, or else without their file types, or else without a language code too."""
_MOST_PAIRS_OF_A_NAME = 9
"""A name that more pairs of files share tells nothing."""


def _grouped(names: dict[int, str], key: Callable[[str], str]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for place, name in names.items():
        groups[key(name)].append(place)
    return groups


def matching_names(src: Sequence[str], tgt: Sequence[str]) -> list[tuple[int, int]]:
    """Returns the places of the names that match. A name may match several."""
    src_waiting, tgt_waiting = dict(enumerate(src)), dict(enumerate(tgt))
    pairs: list[tuple[int, int]] = []
    for key in _NAME_KEYS:
        tgt_groups = _grouped(tgt_waiting, key)
        for shared_name, src_places in _grouped(src_waiting, key).items():
            tgt_places = tgt_groups.get(shared_name, [])
            if 0 < len(src_places) * len(tgt_places) <= _MOST_PAIRS_OF_A_NAME:
                pairs += product(src_places, tgt_places)
                for place in src_places:
                    del src_waiting[place]
                for place in tgt_places:
                    del tgt_waiting[place]
    return pairs
