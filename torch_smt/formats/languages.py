"""Finds the languages that were asked for among those that a file offers. All are BCP 47 tags."""

from collections.abc import Sequence
from functools import lru_cache

from torch_smt.formats.pair import Languages
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.language_tags import base_language

_SYNONYMS = {"nb": "no", "tl": "fil"}


class OtherLanguage(SmtError):
    """A file is not in the language that was asked for."""


@lru_cache(maxsize=4096)
def _subtags(tag: str) -> tuple[str, ...]:
    base = base_language(tag)
    return _SYNONYMS.get(base, base), *tag.removeprefix(base).split("-")[1:]


@lru_cache(maxsize=4096)
def script_of(tag: str) -> str | None:
    """Returns the script that the tag states, or for Chinese the one that its region shows."""
    from babel.core import get_global

    base, *subtags = _subtags(tag)
    for subtag in subtags:
        if len(subtag) == 4 and subtag.istitle():
            return subtag
    if base == "zh" and subtags:
        return str(get_global("likely_subtags").get(f"zh_{subtags[0]}", "zh_Hans").split("_")[1])
    return None


def usual_script(tag: str) -> str:
    from babel.core import get_global

    return script_of(tag) or get_global("likely_subtags").get(base_language(tag), "und_Latn").split("_")[1]


def is_same_tag(first: str, second: str) -> bool:
    return _subtags(first) == _subtags(second)


def is_variety(wanted: str, offered: str) -> bool:
    """Says whether the offered tag can stand in for the wanted: it is the same language, in no other script."""
    if not offered or _subtags(wanted)[0] != _subtags(offered)[0]:
        return False
    return script_of(wanted) is None or script_of(offered) in (None, script_of(wanted))


def find_language(wanted: str, offered: Sequence[str], other: str | None = None) -> int | None:
    """Returns the place of the very tag, or else of a variety of it that is not the `other` side's tag."""
    for place, tag in enumerate(offered):
        if is_same_tag(wanted, tag):
            return place
    for place, tag in enumerate(offered):
        if is_variety(wanted, tag) and not (other and is_same_tag(other, tag)):
            return place
    return None


def find_only_language(wanted: str, offered: Sequence[str], other: str | None, where: str) -> int | None:
    """As `find_language`, for texts that stand side by side. A choice between two varieties is left to the user."""
    place = find_language(wanted, offered, other)
    if place is not None and not is_same_tag(wanted, offered[place]):
        varieties = {tag for tag in offered if find_language(wanted, [tag], other) is not None}
        listed = " and ".join(sorted(varieties))
        require(len(varieties) == 1, f"{where}: has {listed}: choose one with --src-lang or --tgt-lang")
    return place


def choose_languages(
    offered: Sequence[str], asked: Languages, where: str, stated_src: str | None = None
) -> tuple[int, int]:
    """Returns the places of src and tgt: as asked, then as the file states, and else in the order of the two left."""
    src = find_language(asked[0], offered, asked[1]) if asked[0] else None
    tgt = find_language(asked[1], offered, asked[0]) if asked[1] else None
    for wanted, place in zip(asked, (src, tgt)):
        if wanted and place is None:
            raise OtherLanguage(f"{where}: has no language {wanted}, only {', '.join(offered)}")
    if src is None and stated_src and find_language(stated_src, offered) != tgt:
        src = find_language(stated_src, offered)

    free = [place for place in range(len(offered)) if place not in (src, tgt)]
    open_sides = [src, tgt].count(None)
    require(len(free) >= open_sides, f"{where}: needs two languages, and has {', '.join(offered) or 'none'}")
    if src is None:
        src = free.pop(0)
    if open_sides and len(free) > (1 if tgt is None else 0):
        flags = "--src-lang and --tgt-lang" if tgt is None else "--src-lang"
        raise SmtError(f"{where}: has {', '.join(offered)}: choose with {flags}")
    if tgt is None:
        tgt = free[0]
    require(src != tgt, f"{where}: src and tgt are both {offered[src]}")
    return src, tgt
