"""Turns the codes and names by which people call a language into one BCP 47 tag, such as `de` or `pt-BR`."""

import re
import unicodedata
from functools import cache, lru_cache

from torch_smt.runtime.errors import SmtError

_LONGEST_NAME = 60
_CODE = re.compile(r"([a-z]{2,3})((?:[-_@](?:[a-z]{2}|[a-z]{4,8}|\d{3}|\d[a-z\d]{3,7})){0,3})(?:\.utf-?8)?")
_PRIVATE_USE = re.compile(r"(?:(.+)-)?(x(?:-[a-z\d]{1,8})+)")
_SCRIPTS_BY_NAME = {"simplified": "Hans", "traditional": "Hant", "latin": "Latn", "cyrillic": "Cyrl"}
_NAMED_IN = ("en", "fr", "de", "es", "it", "pt", "nl", "pl", "ru", "uk", "tr", "hu", "cs", "sv", "ar", "zh", "ja", "ko")
"""A language's name is understood in each of these languages."""


def _without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def _preferred_codes() -> dict[str, str]:
    """Returns the tag for each code that has a better one: `de` for `deu`, and `he` for `iw`."""
    from babel import Locale
    from babel.core import get_global

    current = Locale("en").languages
    aliases = get_global("language_aliases").items()
    return {old: new.replace("_", "-") for old, new in aliases if len(old) == 3 or old not in current}


@cache
def _languages_by_name() -> dict[str, str]:
    from babel import Locale

    names = {}
    for speaker in reversed(_NAMED_IN):
        for code, name in Locale(speaker).languages.items():
            if len(code) == 2 or speaker == "en":
                names[_without_accents(name)] = code
    return names


@cache
def _subtags_by_name() -> dict[str, str]:
    from babel import Locale

    regions = {_without_accents(name): code for code, name in Locale("en").territories.items()}
    return regions | _SCRIPTS_BY_NAME | {"us": "US", "usa": "US", "uk": "GB"}


def _tag_of_code(text: str) -> str | None:
    code = _CODE.fullmatch(text)
    if not code:
        return None
    base, *implied = _preferred_codes().get(code[1], code[1]).split("-")
    subtags = [_SCRIPTS_BY_NAME.get(part, part) for part in re.split("[-_@]", code[2]) if part] or implied
    scripts = [part.title() for part in subtags if len(part) == 4 and part.isalpha()]
    regions = [part.upper() for part in subtags if len(part) < 4]
    variants = [part for part in subtags if part.title() not in scripts and len(part) >= 4]
    return "-".join([base, *scripts, *regions, *variants])


def _tag_of_name(text: str) -> str | None:
    """Understands `French`, `Français (Canada)` and `English_United_Kingdom`."""
    name, has_brackets, variety = _without_accents(text).replace("_", " ").partition("(")
    name = name.strip()
    if name not in _languages_by_name() and not has_brackets:
        name, _, variety = name.partition(" ")
    code = _languages_by_name().get(name)
    subtag = _subtags_by_name().get(variety.strip(" )"))
    if not code or (variety and not subtag and not has_brackets):
        return None
    return _tag_of_code(f"{code}-{subtag}".lower() if subtag else code.lower())


@lru_cache(maxsize=4096)
def language_tag(text: str) -> str | None:
    """Returns the tag that a code or a name stands for, or None if the text is neither."""
    text = text.strip().lower()
    if len(text) > _LONGEST_NAME:
        return None
    if private := _PRIVATE_USE.fullmatch(text):
        language = _tag_of_code(private[1] or "")
        return f"{language}-{private[2]}" if language else private[2]
    return _tag_of_code(text) or _tag_of_name(text)


def checked_tag(text: str | None) -> str | None:
    """Returns the tag of a language that the user has named, and refuses a name that is not known."""
    if not text or text == "und":
        return None
    tag = language_tag(text) if isinstance(text, str) else None
    if not tag:
        raise SmtError(f"{text!r} names no known language: give a BCP 47 tag such as de, pt-BR, ppk or x-myown")
    return tag


def declared_tag(text: str | None) -> str | None:
    """Returns the tag of a language that a file declares. A name that is not known becomes a tag for private use."""
    if not text or text.strip().lower() in ("", "und"):
        return None
    return language_tag(text) or "-".join(["x", *(re.findall(r"[a-z\d]{1,8}", text.lower())[:5] or ["unknown"])])


def base_language(tag: str) -> str:
    """Returns the tag without its script or region. A tag for private use has neither."""
    return tag if tag.startswith("x-") else tag.partition("-")[0]


def is_common(tag: str) -> bool:
    """Says whether the language has a code of two letters, as the most widely written ones do."""
    from babel import Locale

    base = base_language(tag)
    return base == "fil" or (len(base) == 2 and base in Locale("en").languages)


def is_registered(tag: str) -> bool:
    """Says whether Unicode's locale data know the language. Many ordinary words, such as `the`, pass this test."""
    from babel.core import get_global

    return base_language(tag) in get_global("likely_subtags")
