"""Pairs from gettext's PO files, through Babel."""

import re
from collections.abc import Iterable
from itertools import takewhile

from torch_smt.formats.languages import find_language
from torch_smt.formats.layout import Layout, Pairs
from torch_smt.runtime.errors import SmtError

_LINE = re.compile(
    r'\s*(?:#.*|(?:(?:msgctxt|msgid|msgid_plural|msgstr(?:\[\d{1,2}\])?)\s+)?"(?:[^"\\]|\\.)*"|)\s*', re.DOTALL
)
_BREAKS = re.compile(r"[ \t]*[\r\n][ \t\r\n]*")


def _entries(lines: Iterable[str], layout: Layout) -> Iterable[tuple[int, list[str]]]:
    """Each entry's first line and lines. Alone, Babel holds a whole catalogue and passes over broken quotes."""
    entry: list[str] = []
    first, answered = 1, False
    for number, line in enumerate(lines, 1):
        if not _LINE.fullmatch(line):
            raise SmtError(f'{layout.at(number)}: expected a comment, or msgid or msgstr and a "string"')
        line = line.strip()
        if answered and line.startswith(("#", "msgid", "msgctxt")):
            yield first, entry
            entry, answered = [], False
        if line.startswith(("msg", '"', "#,")):
            first = first if entry else number
            entry.append(re.sub(r'^(msg\S+)\s+"', r'\1 "', line))
        elif line.startswith("#~"):  # an obsolete entry, and its flags
            entry = []
        answered |= line.startswith("msgstr")
    if answered:
        yield first, entry
    elif any(line.startswith("msg") for line in entry):
        raise SmtError(f"{layout.at(first)}: the entry has no msgstr: is the file cut short?")


def catalog_pairs(lines: Iterable[str], layout: Layout) -> Pairs:
    """A plural entry gives two pairs. An untranslated or fuzzy one has an empty side."""
    from babel.messages.catalog import Catalog
    from babel.messages.pofile import PoFileError, PoFileParser, unescape

    swapped, catalog = False, Catalog()
    for first, entry in _entries(lines, layout):
        words = [line for line in entry if not line.startswith("#")]
        if words[:1] == ['msgid ""'] and words[1].startswith("msgstr"):
            header = "".join(unescape(line[line.index('"') :]) for line in words)
            language = re.search(r"^Language:[ \t]*(\S+)", header, re.MULTILINE | re.IGNORECASE)
            if language:
                swapped = (
                    bool(layout.asked[0])
                    and find_language(layout.asked[0] or "", [language[1]], layout.asked[1]) is not None
                )
                wanted = layout.asked[not swapped]
                if wanted and find_language(wanted, [language[1]]) is None:
                    raise SmtError(f"{layout.at(first)}: the catalogue is in {language[1]}, not {wanted}")
                layout.found[not swapped] = language[1].replace("_", "-")
            continue
        # Languages with more plural forms than English's two have nothing to pair them with.
        entry = list(takewhile(lambda line: not line.startswith("msgstr[2]"), entry))
        try:
            if sum(line.startswith("msgid ") for line in words) != 1:
                raise ValueError("it needs one msgid and its msgstr")
            PoFileParser(catalog, abort_invalid=True).parse(entry)
        except (PoFileError, ValueError, IndexError) as error:
            raise SmtError(f"{layout.at(first)}: not a valid entry: {error}") from None
        for message in list(catalog)[1:]:
            catalog.delete(message.id, message.context)
            ids, strings = (
                [part] if isinstance(part, str) else list(part or [""]) for part in (message.id, message.string)
            )
            for src, tgt in zip(ids, [strings[0], strings[min(1, len(strings) - 1)] or strings[0]]):
                src, tgt = (_BREAKS.sub(" ", text).strip(" \t") for text in (src, "" if message.fuzzy else tgt))
                yield (tgt, src) if swapped else (src, tgt)
