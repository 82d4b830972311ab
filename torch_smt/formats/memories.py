"""Pairs from TMX, and from XLIFF 1.2 and 2, streamed through expat. No entity is expanded and no other file opened."""

import re
from collections.abc import Iterable, Iterator
from html.entities import name2codepoint
from itertools import chain, islice
from typing import NoReturn
from xml.parsers import expat

from torch_smt.formats.languages import choose_languages, find_language
from torch_smt.formats.layout import Layout, Pairs
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.progress import log
from torch_smt.text.lines import MAX_LINE_CHARACTERS

Unit = list[tuple[str, str]]
"""Its languages, each with its text."""
_CODES = frozenset(("bpt", "ept", "ph", "it", "ut", "x", "bx", "ex", "sc", "ec"))
"""Inline elements that stand for the original's formatting. What they hold is not text."""
_HOLDERS = {"seg": ("tuv",), "source": ("trans-unit", "segment"), "target": ("trans-unit", "segment")}
_UNITS = ("tu", "trans-unit", "segment")
_DEEPEST = 200
_UNITS_SAMPLED = 10_000
_MARK = "\ufffe"  # where a placeholder stood; XML cannot hold it
# CAT tools write control characters that XML forbids.
_CONTROLS = re.compile(
    r"[\x01-\x08\x0b\x0c\x0e-\x1f]|&#(?:x0{0,4}(?:[0-8BCEFbcef]|1[0-9A-Fa-f])|0{0,4}(?:[0-8]|1[124-9]|2\d|3[01]));"
)


class _Reader:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.parser = layout, expat.ParserCreate()
        self.units: list[Unit] = []
        self._unit: Unit = []
        self._path: list[str] = []
        self._languages = {"seg": "", "source": "", "target": ""}
        self._text: list[str] | None = None
        self._size = self._text_depth = self._muted = self._unheard = 0
        self.parser.buffer_text = True
        self.parser.UseForeignDTD(True)  # so that an unknown entity comes to `_skipped`; no DTD is ever read
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler, self.parser.SkippedEntityHandler = self._characters, self._skipped
        self.parser.EntityDeclHandler = lambda name, *_: self._fail(
            f"declares the entity {name!r}, which is not allowed"
        )

    def _fail(self, cause: str) -> NoReturn:
        raise SmtError(f"{self.layout.at(self.parser.CurrentLineNumber)}: {cause}")

    def _skipped(self, name: str, _: object) -> None:
        if name not in name2codepoint:
            self._fail(f"the entity &{name}; is not defined")
        self._characters(chr(name2codepoint[name]))

    def _start(self, tag: str, given: dict[str, str]) -> None:
        tag, parent = tag.rpartition(":")[2].lower(), self._path[-1] if self._path else None
        attributes = {name.lower(): value for name, value in given.items()}
        self._path.append(tag)
        self._unheard = 0
        if parent is None and tag not in ("tmx", "xliff"):
            self._fail(f"expected <tmx> or <xliff>, found <{tag[:40]}>")
        if len(self._path) > _DEEPEST:
            self._fail(f"elements are nested more than {_DEEPEST} deep")
        if self._text is not None:
            if tag in ("ph", "x") or (tag == "cp" and not self._muted):
                self._characters(_MARK)
            self._muted += bool(self._muted) or tag in _CODES
        elif parent in _HOLDERS.get(tag, ()):
            self._text, self._size, self._text_depth = [], 0, len(self._path)
            if tag == "target" and not self._languages[tag]:
                self._languages[tag] = attributes.get("xml:lang", "")
        elif tag == "tuv":
            self._languages["seg"] = (
                attributes.get("xml:lang") or attributes.get("lang") or self._fail("a <tuv> has no xml:lang")
            )
        elif tag == "header":
            self.layout.stated_src = attributes.get("srclang", "").replace("*all*", "")
        elif tag in ("file", "xliff"):
            for side, names in (("source", ("source-language", "srclang")), ("target", ("target-language", "trglang"))):
                self._languages[side] = attributes.get(names[0]) or attributes.get(names[1]) or self._languages[side]

    def _characters(self, text: str) -> None:
        self._unheard = 0
        if self._text is not None and not self._muted:
            self._text.append(text)
            self._size += len(text)
            if self._size > MAX_LINE_CHARACTERS:
                self._fail(f"a segment is longer than {MAX_LINE_CHARACTERS:,} characters")

    def _end(self, _: str) -> None:
        depth, tag = len(self._path), self._path.pop()
        if self._text is not None and depth > self._text_depth:
            self._muted -= bool(self._muted)
        elif self._text is not None:
            text = re.sub(rf"(?<=\S){_MARK}+(?=\w)", " ", "".join(self._text)).replace(_MARK, "")
            self._unit.append((self._languages[tag] or tag, " ".join(filter(None, re.split("[ \t\r\n]", text)))))
            self._text = None
        elif tag in _UNITS:
            if tag != "tu" and len(self._unit) == 1:
                self._unit.append((self._languages["target"] or "target", ""))
            self.units.append(self._unit)
            self._unit = []

    def feed(self, text: str, last: bool) -> None:
        self._unheard += len(text)
        try:
            self.parser.Parse(_CONTROLS.sub(" ", text), last)
        except expat.ExpatError as error:
            cause = "the file is cut short" if last and self._path else expat.ErrorString(error.code)
            raise SmtError(f"{self.layout.at(error.lineno)}: not well-formed XML: {cause}") from None
        if self._unheard > 4 * MAX_LINE_CHARACTERS:
            self._fail(f"a tag or comment is longer than {4 * MAX_LINE_CHARACTERS:,} characters")


def _units(blocks: Iterable[str], layout: Layout) -> Iterator[Unit]:
    reader, held, opened = _Reader(layout), "", False
    for block in blocks:
        text = held + block if opened else block.lstrip()
        cut = text.rfind("&", -12) % (len(text) + 1)  # a character reference must not be split
        opened, held = opened or bool(text), text[cut:]
        reader.feed(text[:cut], False)
        yield from reader.units
        reader.units.clear()
    reader.feed(held, True)
    yield from reader.units


def memory_pairs(blocks: Iterable[str], layout: Layout) -> Pairs:
    """A pair for each unit, with an empty side where it lacks the language."""
    units = _units(blocks, layout)
    sample = list(islice(units, _UNITS_SAMPLED))
    if not sample:
        return
    together = [[language for language, _ in unit] for unit in sample if len(unit) > 1]
    offered = list(dict.fromkeys(chain(*together, (language for unit in sample for language, _ in unit))))
    # Varieties that never share a unit, such as en-US and en-GB, are one language.
    for variety in offered[::-1]:
        twin = find_language(variety, offered[: offered.index(variety)])
        if twin is not None and not any({variety, offered[twin]} <= set(unit) for unit in together):
            offered.remove(variety)
    unnamed = "source" in offered or "target" in offered
    same = len(offered) == 1 and bool(together)
    src, tgt = (
        (offered * 2)[:2]
        if same or unnamed
        else (offered[n] for n in choose_languages(offered, layout.asked, layout.name))
    )
    require(bool(src and tgt), f"{layout.name}: needs two languages")
    layout.found = [None if language in ("source", "target") else language for language in (src, tgt)]
    others = len(offered) > 2 and not all(layout.asked)
    (log.warning if others else log.info)(
        f"{layout.name}: reading {src} to {tgt}"
        + f" of {', '.join(offered)}; --src-lang and --tgt-lang choose others" * others
    )
    if layout.stated_src and not any(layout.asked) and not same and find_language(layout.stated_src, [src]) is None:
        log.warning(
            f"{layout.name}: {src} comes first and is src, though the header says {layout.stated_src}: see --src-lang"
        )
    for unit in chain(sample, units):
        languages = [language for language, _ in unit]
        places = (find_language(src, languages, tgt), find_language(tgt, languages, src))
        first, second = (
            unit[n][1] if n is not None and n < len(unit) else "" for n in ((0, 1) if same or unnamed else places)
        )
        yield first, second
