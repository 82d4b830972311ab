"""Language codes and names, as tables and translation memories write them."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache

from torch_smt.formats.layout import Languages
from torch_smt.runtime.errors import require

_NAMED_IN = ("en", "fr", "de", "es", "it", "pt", "nl", "pl", "ru", "uk", "tr", "hu", "cs", "sv", "ar", "zh", "ja", "ko")
_CODE = re.compile(r"([a-z]{2,3})((?:[-_@](?:[a-z]{2}|[a-z]{4,8}|\d{3})){0,2})")


def _plain(text: str) -> str:
    return "".join(
        letter for letter in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(letter)
    )


@cache
def _codes() -> dict[str, str]:
    """The two-letter codes, by themselves and by their three-letter forms."""
    from babel import Locale
    from babel.core import get_global

    short = {code: code for code in map(str, Locale("en").languages) if len(code) == 2}
    return {**{old: new for old, new in get_global("language_aliases").items() if new in short}, **short}


@cache
def _names() -> dict[str, str]:
    from babel import Locale

    listed = (item for speaker in _NAMED_IN[::-1] for item in Locale(speaker).languages.items())
    return {_plain(name): code for code, name in listed if len(code) == 2}


def language_code(text: str) -> str | None:
    """`en-us` for `EN_US`, and `fr` for `fra`, `French` or `Français (Canada)`. None if it names no language."""
    text = _plain(text.strip())
    if len(text) > 40:
        return None
    code = _CODE.fullmatch(text)
    if code and code[1] in _codes():
        return _codes()[code[1]] + re.sub("[_@]", "-", code[2])
    name, _, note = (part.strip(" )") for part in text.partition("("))
    return _names().get(name) if name and " " not in name and note.count(" ") < 3 else None


@cache
def _parts(language: str) -> tuple[str, ...]:
    return tuple((language_code(language) or language.lower().replace("_", "-")).split("-"))


def find_language(wanted: str, offered: Sequence[str], other: str | None = None) -> int | None:
    """The place of the very code, or else of a variety of it that is not the `other` side's very code."""
    parts = _parts(wanted)
    if parts in (listed := [_parts(language) for language in offered]):
        return listed.index(parts)
    taken = _parts(other) if other else None
    return next((place for place, code in enumerate(listed) if code[0] == parts[0] and code != taken), None)


def choose_languages(offered: Sequence[str], asked: Languages, where: str) -> tuple[int, int]:
    """The places of src and tgt. A side that was not asked for takes the first language that is left."""
    places = [find_language(wanted, offered, other) if wanted else None for wanted, other in (asked, asked[::-1])]
    for wanted, place in zip(asked, places):
        require(not wanted or place is not None, f"{where}: has no language {wanted}, only {', '.join(offered)}")
    free = [place for place in range(len(offered)) if place not in places]
    require(len(free) >= places.count(None), f"{where}: needs two languages, and has {', '.join(offered) or 'none'}")
    src, tgt = (free.pop(0) if place is None else place for place in places)
    require(src != tgt, f"{where}: src and tgt are both {offered[src]}")
    return src, tgt
