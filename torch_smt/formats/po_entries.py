"""The entries of gettext's PO and MO files."""

import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from torch_smt.formats.layout import Layout
from torch_smt.runtime.errors import SmtError, require

MO_MAGIC = {b"\xde\x12\x04\x95": "<", b"\x95\x04\x12\xde": ">"}
_LINE = re.compile(
    r'(msgctxt|msgid_plural|msgid|msgstr(?:\s*\[\s*\d{1,2}\s*\])?)?\s*((?:"[^"\\]*(?:\\.[^"\\]*)*"\s*)+)', re.DOTALL
)
_STRING = re.compile(r'"([^"\\]*(?:\\.[^"\\]*)*)"', re.DOTALL)
_BYTE = r"\\([0-7]{1,3})|\\x([0-9A-Fa-f]{1,2})"
_ESCAPE = re.compile(rf"\\(?P<letter>[ntbrfva\\\"])|(?:{_BYTE})+")
LETTER_ESCAPES = dict(zip('ntbrfva\\"', '\n\t\b\r\f\v\a\\"'))


@dataclass
class Entry:
    line: int = 0  # of its first keyword, from 1
    first: int = 0  # of its first comment or keyword
    strings: dict[str, str] = field(default_factory=dict)  # by keyword, such as `msgstr[1]`
    lines: dict[str, range] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)
    flags_line: int = 0  # or, if it has none, the line before which they belong

    @property
    def is_header(self) -> bool:
        return not self.strings["msgid"] and "msgctxt" not in self.strings

    @property
    def is_answered(self) -> bool:
        return next(reversed(self.strings), "").startswith("msgstr")

    def form(self, number: int) -> str:
        return self.strings.get(f"msgstr[{number}]", "")


def header_field(header: str, name: str) -> str:
    found = re.search(rf"^{name}:(.*)", header, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else ""


def charset_of(header: str) -> str:
    named = header_field(header, "Content-Type").partition("charset=")[2] or "utf-8"
    try:
        return named if "a".encode(named) == b"a" else "utf-8"
    except (LookupError, ValueError):
        return "utf-8"


def _unescaped(text: str, charset: str) -> str:
    def meaning(match: re.Match[str]) -> str:
        if match["letter"]:
            return LETTER_ESCAPES[match["letter"]]
        numbers = (
            int(octal, 8) if octal else int(hexadecimal, 16) for octal, hexadecimal in re.findall(_BYTE, match[0])
        )
        return bytes(number & 0xFF for number in numbers).decode(charset)

    return _ESCAPE.sub(meaning, text) if "\\" in text else text


def _finished(entry: Entry, parts: dict[str, list[str]], charset: str, layout: Layout) -> Entry:
    where, keywords = layout.at(entry.line), [keyword for keyword in parts if keyword != "msgctxt"]
    require(entry.is_answered, f"{where}: the entry has no msgstr: is the file cut short?")
    forms = [f"msgstr[{number}]" for number in range(len(keywords) - 2)]
    require(
        keywords in (["msgid", "msgstr"], ["msgid", "msgid_plural", *forms]),
        f"{where}: not a valid entry: it needs msgid and msgstr, or msgid, msgid_plural and msgstr[0] onwards",
    )
    try:
        entry.strings = {keyword: _unescaped("".join(strings), charset) for keyword, strings in parts.items()}
    except UnicodeError:
        raise SmtError(f"{where}: its escapes are not valid {charset}") from None
    return entry


def po_entries(lines: Iterable[str], layout: Layout) -> Iterator[Entry]:
    """Obsolete ones are passed over."""
    entry, charset, keyword = Entry(), "utf-8", ""
    parts: dict[str, list[str]] = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if entry.is_answered and line.startswith(("#", "msgid", "msgctxt")):
            yield _finished(entry, parts, charset, layout)
            charset = charset_of(entry.strings.get("msgstr", "")) if entry.is_header else charset
            entry, parts, keyword = Entry(), {}, ""
        if not line:
            continue
        entry.first = entry.first or number
        if line.startswith("#~") and not parts:
            entry = Entry()
        elif line.startswith("#,"):
            entry.flags, entry.flags_line = entry.flags + [flag.strip() for flag in line[2:].split(",")], number
        elif line.startswith("#|"):
            entry.flags_line = entry.flags_line or number
        elif not line.startswith("#"):
            match = _LINE.fullmatch(line)
            if not match or not (match[1] or keyword):
                raise SmtError(f'{layout.at(number)}: expected a comment, or msgid or msgstr and a "string"')
            if match[1]:
                keyword = "".join(match[1].split())
                require(keyword not in parts, f"{layout.at(number)}: not a valid entry: it has {keyword} twice")
                parts[keyword], entry.strings[keyword], entry.lines[keyword] = [], "", range(number, number)
            entry.line, entry.flags_line = entry.line or number, entry.flags_line or number
            parts[keyword] += _STRING.findall(match[2])
            entry.lines[keyword] = range(entry.lines[keyword].start, number + 1)
    if parts:
        yield _finished(entry, parts, charset, layout)


def mo_entries(data: bytes, layout: Layout) -> Iterator[Entry]:
    order, charset, unread = MO_MAGIC[data[:4]], "utf-8", 2 * len(data)
    try:
        revision, count, *tables = struct.unpack_from(f"{order}4I", data, 4)
        require(revision >> 16 <= 1, f"{layout.name}: revision {revision >> 16} of the MO format is not known")
        for number in range(count):
            spans = [struct.unpack_from(f"{order}2I", data, table + 8 * number) for table in tables]
            unread -= sum(size for size, _ in spans)
            if unread < 0 or any(start + size > len(data) for size, start in spans):
                raise struct.error
            source, target = (data[start : start + size] for size, start in spans)
            charset = charset if source else charset_of(target.decode("latin-1"))
            context, marked, ids = source.decode(charset).rpartition("\x04")
            strings = dict(zip(("msgid", "msgid_plural"), ids.split("\0"))) | ({"msgctxt": context} if marked else {})
            forms = enumerate(target.decode(charset).split("\0"))
            yield Entry(strings=strings | {f"msgstr[{n}]" if "\0" in ids else "msgstr": text for n, text in forms})
        if revision & 0xFFFF and (skipped := struct.unpack_from(f"{order}I", data, 36)[0]):
            layout.say(
                f"{layout.name}: left out {skipped:,} messages with formats such as <PRIu64>: give the PO file", True
            )
    except struct.error:
        raise SmtError(f"{layout.name}: the MO file is damaged or cut short") from None
    except UnicodeError:
        raise SmtError(f"{layout.name}: a message is not valid {charset}") from None
