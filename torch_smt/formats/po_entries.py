"""Parses the entries of gettext's PO and MO files."""

import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from torch_smt.formats.layout import Layout
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.lines import MAX_LINE_CHARACTERS, charset_as_used

MO_MAGIC = {b"\xde\x12\x04\x95": "<", b"\x95\x04\x12\xde": ">"}
"""The byte order that each of an MO file's two beginnings shows."""
LETTER_ESCAPES = dict(zip('ntbrfva\\"', '\n\t\b\r\f\v\a\\"'))
_LINE = re.compile(
    r'(msgctxt|msgid_plural|msgid|msgstr(?:\s*\[\s*\d{1,2}\s*\])?)?\s*((?:"[^"\\]*(?:\\.[^"\\]*)*"\s*)*)', re.DOTALL
)
_STRING = re.compile(r'"([^"\\]*(?:\\.[^"\\]*)*)"', re.DOTALL)
_BYTE = r"\\([0-7]{1,3})|\\x([0-9A-Fa-f]{1,2})"
_ESCAPE = re.compile(rf"\\(?P<letter>[ntbrfva\\\"])|(?:{_BYTE})+")
_END_OF_SEGMENTS = 0xFFFFFFFF


@dataclass
class Entry:
    line: int = 0  # of its first keyword, from 1
    first: int = 0  # the line of its first comment or keyword
    strings: dict[str, str] = field(default_factory=dict)  # by keyword, such as `msgstr[1]`
    lines: dict[str, range] = field(default_factory=dict)  # likewise
    flags: list[str] = field(default_factory=list)
    flags_line: int = 0  # or, if it has no flags, the line before which they belong

    @property
    def is_header(self) -> bool:
        return not self.strings["msgid"] and "msgctxt" not in self.strings

    @property
    def last(self) -> int:
        """Its last line."""
        return next(reversed(self.lines.values()))[-1]

    @property
    def forms(self) -> list[str]:
        """The translations of a plural, as many as the entry lists."""
        return [text for keyword, text in self.strings.items() if keyword.startswith("msgstr[")]


def header_field(header: str, name: str) -> str:
    found = re.search(rf"^{name}:(.*)", header, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else ""


def charset_of(header: str) -> str:
    """Returns the charset that the header names, or UTF-8 if that is none that a catalogue can be in."""
    named = header_field(header, "Content-Type").partition("charset=")[2] or "utf-8"
    try:
        return named if "a".encode(named) == b"a" else "utf-8"
    except (LookupError, ValueError):
        return "utf-8"


def _too_long(where: str) -> SmtError:
    return SmtError(f"{where}: a message is longer than {MAX_LINE_CHARACTERS:,} characters")


def _unescaped(text: str, charset: str) -> str:
    def meaning(match: re.Match[str]) -> str:
        if match["letter"]:
            return LETTER_ESCAPES[match["letter"]]
        escapes = re.findall(_BYTE, match[0])
        numbers = (int(octal, 8) if octal else int(hexadecimal, 16) for octal, hexadecimal in escapes)
        return bytes(number & 0xFF for number in numbers).decode(charset).replace("\0", " ")

    return _ESCAPE.sub(meaning, text) if "\\" in text else text


class _EntryParser:
    """Gathers the lines of one entry."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._entry = Entry()
        self._pieces: dict[str, list[str]] = {}  # each keyword's strings, with their escapes
        self._length = 0  # of the last keyword's
        self.keyword = ""

    def add_comment(self, number: int, line: str) -> None:
        entry = self._entry
        entry.first = entry.first or number
        if line.startswith("#~") and not self._pieces:  # the comments so far belong to an obsolete entry
            self._entry = Entry()
        elif line.startswith("#,"):
            entry.flags += [flag.strip() for flag in line[2:].split(",")]
            entry.flags_line = number
        elif line.startswith("#|"):
            entry.flags_line = entry.flags_line or number

    def add_strings(self, number: int, line: str) -> None:
        """Takes a line with a keyword, strings, or both."""
        entry = self._entry
        match = _LINE.fullmatch(line)
        if not match or not (match[1] or self.keyword):
            raise SmtError(f'{self._layout.at(number)}: expected a comment, or msgid or msgstr and a "string"')
        if match[1]:
            self.keyword = "".join(match[1].split())
            if self.keyword in self._pieces:
                raise SmtError(f"{self._layout.at(number)}: not a valid entry: it has {self.keyword} twice")
            self._pieces[self.keyword] = []
            self._length = 0
            entry.lines[self.keyword] = range(number, number + 1)
            entry.first = entry.first or number
            entry.line = entry.line or number
            entry.flags_line = entry.flags_line or number
        else:
            entry.lines[self.keyword] = range(entry.lines[self.keyword].start, number + 1)
        strings = "".join(_STRING.findall(match[2]))
        self._length += len(strings)
        if self._length > MAX_LINE_CHARACTERS:
            raise _too_long(self._layout.at(entry.line))
        if match[2]:
            self._pieces[self.keyword].append(strings)

    def finished(self, charset: str) -> Entry:
        where = self._layout.at(self._entry.line)
        is_whole = self.keyword.startswith("msgstr") and all(self._pieces.values())
        require(is_whole, f"{where}: the entry has no msgstr, or a keyword with no string: is the file cut short?")
        keywords = [keyword for keyword in self._pieces if keyword != "msgctxt"]
        if keywords != ["msgid", "msgstr"]:
            require(
                keywords == ["msgid", "msgid_plural", *(f"msgstr[{number}]" for number in range(len(keywords) - 2))],
                f"{where}: not a valid entry: it needs msgid and msgstr, or msgid, msgid_plural and msgstr[0] onwards",
            )
        try:
            self._entry.strings = {name: _unescaped("".join(pieces), charset) for name, pieces in self._pieces.items()}
        except UnicodeError:
            raise SmtError(f"{where}: its escapes are not valid {charset}") from None
        return self._entry


def po_entries(lines: Iterable[str], layout: Layout) -> Iterator[Entry]:
    """Yields the entries that are not obsolete, the header among them."""
    parser = _EntryParser(layout)
    charset = "utf-8"
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line:
            continue
        if parser.keyword.startswith("msgstr") and line.startswith(("#", "msgid", "msgctxt")):
            entry = parser.finished(charset)
            if entry.is_header:
                charset = charset_as_used(charset_of(entry.strings.get("msgstr", "")))
            yield entry
            parser = _EntryParser(layout)
        if line.startswith("#"):
            parser.add_comment(number, line)
        else:
            parser.add_strings(number, line)
    if parser.keyword:
        yield parser.finished(charset)


class _MoFile:
    """The strings of an MO file. A damaged file raises `struct.error`."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._order = MO_MAGIC[data[:4]]
        self._bytes_left = 4 * len(data)  # so that strings that overlap cannot multiply the file

    def numbers(self, start: int, count: int) -> tuple[int, ...]:
        return struct.unpack_from(f"{self._order}{count}I", self._data, start)

    def _bytes(self, size: int, start: int) -> bytes:
        self._bytes_left -= size + 1
        if self._bytes_left < 0 or start + size > len(self._data):
            raise struct.error
        return self._data[start : start + size]

    def _string(self, table: int, number: int) -> bytes:
        return self._bytes(*self.numbers(table + 8 * number, 2))

    def _string_with_macros(self, table: int, number: int, macros: int) -> bytes:
        """Such a string is stored as runs of text, each followed by the number of a macro such as PRIu64."""
        (description,) = self.numbers(table + 4 * number, 1)
        (start,) = self.numbers(description, 1)
        pieces = []
        for place in range(description + 4, len(self._data), 8):
            size, macro = self.numbers(place, 2)
            pieces.append(self._bytes(size, start))
            start += size
            if macro == _END_OF_SEGMENTS:
                break
            name = self._string(macros, macro).rstrip(b"\0")
            pieces.append(name if name == b"I" else b"<" + name + b">")
        return b"".join(pieces).removesuffix(b"\0")

    def messages(self) -> Iterator[tuple[bytes, bytes]]:
        revision, count, sources, targets = self.numbers(4, 4)
        for number in range(count):
            yield self._string(sources, number), self._string(targets, number)
        if revision & 0xFFFF:
            macros, count, sources, targets = self.numbers(32, 4)
            for number in range(count):
                yield (
                    self._string_with_macros(sources, number, macros),
                    self._string_with_macros(targets, number, macros),
                )


def _mo_entry(number: int, source: str, target: str) -> Entry:
    context, has_context, ids = source.rpartition("\x04")
    strings = {"msgctxt": context} if has_context else {}
    strings |= zip(("msgid", "msgid_plural"), ids.split("\0"))
    if "msgid_plural" in strings:
        strings |= {f"msgstr[{form}]": text for form, text in enumerate(target.split("\0"))}
    else:
        strings["msgstr"] = target
    return Entry(line=number, strings=strings)


def mo_entries(data: bytes, layout: Layout) -> Iterator[Entry]:
    """Yields the entries, each with its number in place of a line."""
    file = _MoFile(data)
    charset = "utf-8"
    try:
        revision = file.numbers(4, 1)[0] >> 16
        require(revision <= 1, f"{layout.name}: revision {revision} of the MO format is not known")
        for number, (source, target) in enumerate(file.messages(), 1):
            if not source:
                charset = charset_as_used(charset_of(target.decode("latin-1")))
            entry = _mo_entry(number, source.decode(charset), target.decode(charset))
            if max(map(len, entry.strings.values())) > MAX_LINE_CHARACTERS:
                raise _too_long(layout.name)
            yield entry
    except struct.error:
        raise SmtError(f"{layout.name}: the MO file is damaged or cut short") from None
    except UnicodeError:
        raise SmtError(f"{layout.name}: a message is not valid {charset}") from None
