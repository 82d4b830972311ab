"""Language codes and names, as tables and translation memories write them."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache

from torch_smt.formats.layout import Languages
from torch_smt.runtime.errors import SmtError, require

_NAMED_SCRIPTS = {"simplified": "-hans", "traditional": "-hant", "latin": "-latn", "cyrillic": "-cyrl"}
_NAMED_IN = ("en", "fr", "de", "es", "it", "pt", "nl", "pl", "ru", "uk", "tr", "hu", "cs", "sv", "ar", "zh", "ja", "ko")
_SYNONYMS = {"latin": "latn", "cyrillic": "cyrl", "nb": "no"}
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
    base = _names().get(name) if name and " " not in name and note.count(" ") < 3 else None
    return base and base + _NAMED_SCRIPTS.get(note, "")


@cache
def _parts(language: str) -> tuple[str, ...]:
    code = language_code(language) or re.sub("[_@]", "-", language.lower())
    return tuple(_SYNONYMS.get(part, part) for part in code.split("-"))


@cache
def script_of(language: str, assume: bool = False) -> str | None:
    """As the code states it, or for Chinese as its region shows. With `assume`, else the language's usual one."""
    from babel.core import get_global

    base, *subtags = _parts(language)
    likely = get_global("likely_subtags")
    scripts = [part.title() for part in subtags if len(part) == 4 and part.isalpha()]
    if base == "zh" and subtags:
        scripts.append(likely.get(f"zh_{subtags[-1].upper()}", "zh_Hans").split("_")[1])
    if assume and base in likely:
        scripts.append(likely[base].split("_")[1])
    return next(iter(scripts), None)


def is_same_code(first: str, second: str) -> bool:
    return _parts(first) == _parts(second)


def find_language(wanted: str, offered: Sequence[str], other: str | None = None) -> int | None:
    """The place of the very code, or else of a variety of it, in no other script, that is not the `other` side's."""
    parts, script = _parts(wanted), script_of(wanted)
    if parts in (listed := [_parts(language) for language in offered]):
        return listed.index(parts)
    taken = _parts(other) if other else None
    varieties = (place for place, code in enumerate(listed) if code[0] == parts[0] and code != taken)
    return next((place for place in varieties if not script or script_of(offered[place]) in (None, script)), None)


class OtherLanguage(SmtError):
    """A file is not in the language that was asked for."""


def choose_languages(offered: Sequence[str], asked: Languages, where: str, stated_src: str = "") -> tuple[int, int]:
    """The places of src and tgt: as asked, then as the file states, and else the first languages that are left."""
    places = [find_language(wanted, offered, other) if wanted else None for wanted, other in (asked, asked[::-1])]
    for wanted, place in zip(asked, places):
        if wanted and place is None:
            raise OtherLanguage(f"{where}: has no language {wanted}, only {', '.join(offered)}")
    if places[0] is None and stated_src and (stated := find_language(stated_src, offered)) != places[1]:
        places[0] = stated
    taken = [offered[place] for place in places if place is not None]
    free = [place for place in range(len(offered)) if place not in places]
    free.sort(key=lambda place: any(_parts(offered[place])[0] == _parts(code)[0] for code in taken))
    require(len(free) >= places.count(None), f"{where}: needs two languages, and has {', '.join(offered) or 'none'}")
    src, tgt = (free.pop(0) if place is None else place for place in places)
    require(src != tgt, f"{where}: src and tgt are both {offered[src]}")
    return src, tgt
