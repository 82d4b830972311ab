"""The one reader of users' text files: compression, encodings, line ends and limits."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath, plain_suffix

TextPath = FilePath | zipfile.Path

MAX_LINE_CHARACTERS = 2**20
_BLOCK_BYTES = 2**18
_SAMPLE_BYTES = 4096
_LETTERS_TO_OVERRULE = 4
"""A word or two in a legacy encoding may happen to be valid UTF-8, but not so many letters."""
_UNICODE_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_ISO_2022_SHIFT = re.compile(r"\x1b\$(?:[@AB]|[()][A-H])")
"""Such text is all ASCII, and so would pass for UTF-8."""
_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d(1AY|\x17rE)": bz2.open, rb"\xfd7zXZ": lzma.open}
_DECLARATION = re.compile(
    rb"""\A\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)|^"Content-Type:[^"]*charset=([\w-]+)""", re.MULTILINE
)
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an old Office file",
    b"PAR1": "Parquet",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\xde\x12\x04\x95": "a compiled MO catalogue",
}
_LINE_END_NOISE = re.compile("(?<!\r)\r*\n\ufeff?")  # files joined with `cat` keep their byte order marks

USFM_SUFFIXES = (".usfm", ".sfm")
_USFM_START = re.compile(r"\s*\\id\s+\w{3}|\s*(?=\\)(?!.*(?:\t|\|\|\|))(?s:.*?)\\v \d")
"""That of a book, or of some verses that were cut out of one. A line with a tab or with bars is a pair."""


class IsUsfm(SmtError):
    """A file is a book of Scripture, whose lines are not sentences."""


def display_name(path: TextPath) -> str:
    return "standard input" if path == "-" else str(path)


def _byte_blocks(path: TextPath) -> Iterator[bytes]:
    """Yields a file's bytes, unpacked. What a pipe has so far comes at once, so a caller can answer line by line."""
    try:
        with ExitStack() as stack:
            file: Any = path if isinstance(path, zipfile.Path) else Path(path)
            stream: Any = sys.stdin.buffer if path == "-" else stack.enter_context(file.open("rb"))
            if not hasattr(stream, "peek"):
                stream = io.BufferedReader(stream)
            start = stream.peek(8)
            unpack = next((opener for magic, opener in _COMPRESSED.items() if re.match(magic, start)), None)
            read = stack.enter_context(unpack(stream)).read if unpack else stream.read1
            while block := read(_BLOCK_BYTES):
                yield block
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, KeyError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or f"the compressed data are damaged or cut short ({error})"
        raise SmtError(f"{display_name(path)}: cannot read: {cause}") from error


def _unicode_encoding(start: bytes) -> str | None:
    """Returns the encoding that a byte order mark shows, or the zero bytes of UTF-16."""
    sample = start[:_SAMPLE_BYTES]
    if b"\0" not in sample and sample[:1].isascii():
        return None
    from charset_normalizer import from_bytes

    if len(start) > len(sample) and any(0xD8 <= byte <= 0xDB for byte in sample[-2:]):
        sample = sample[:-2]  # half of a surrogate pair
    # With a lower threshold it would reject text that mixes scripts, as a parallel corpus does.
    match = from_bytes(sample, cp_isolation=_UNICODE_ENCODINGS, threshold=1.0, preemptive_behaviour=False).best()
    # Almost any bytes decode as UTF-16, but true UTF-16 has a zero byte in each space and line end.
    return match.encoding if match and (match.bom or b"\0" in sample) else None


def charset_as_used(name: str) -> str:
    """Returns cp1252 for Latin-1, as browsers do: files that declare it mostly hold Windows's quotation marks."""
    return "cp1252" if codecs.lookup(name).name == "iso8859-1" else name


def _declared_encoding(start: bytes) -> str | None:
    """Returns the encoding that an XML or PO file declares, if the declaration itself can be in it."""
    declared = _DECLARATION.search(start[:_SAMPLE_BYTES])
    if not declared:
        return None
    try:
        name = charset_as_used((declared[1] or declared[2]).decode())
        return name if "<".encode(name) == b"<" else None
    except (LookupError, UnicodeError):
        return None


def _count_utf8_letters(start: bytes) -> int:
    """Returns how many characters outside ASCII the bytes hold as UTF-8, or 0 if they are not UTF-8."""
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return 0
    return len(text) - len(text.encode("ascii", "ignore"))


def _choose_encoding(start: bytes, asked: str | None) -> str:
    """Returns the encoding of Unicode that the bytes show, or else the one that is named, or else UTF-8.

    The bytes come first since one flag serves all of a command's files, and editors leave a declaration as it was.
    """
    try:
        "".encode(asked or "utf-8")
    except LookupError:
        raise SmtError(f"unknown encoding {asked!r}") from None
    named = codecs.lookup(asked).name if asked else ""
    shown = _unicode_encoding(start)
    if shown and not (named.endswith(("-le", "-be")) and shown.endswith(("_le", "_be"))):
        return shown
    if asked:
        if _count_utf8_letters(start) >= _LETTERS_TO_OVERRULE:
            return "utf-8"
        return "utf-16-le" if named == "utf-16" else asked
    declared = _declared_encoding(start)
    return declared if declared and not _count_utf8_letters(start) else "utf-8"


def encoding_of(path: TextPath, asked: str | None) -> tuple[str, bool]:
    """Returns the encoding that a file is read in, with its byte order, and whether it has a byte order mark."""
    start = next(_byte_blocks(path), b"")
    encoding = _choose_encoding(start, asked)
    ordered = [f"{encoding}_le", f"{encoding}_be"] if encoding in ("utf_16", "utf_32") else [encoding]
    marked = [name for name in ordered if name.startswith("utf") and start.startswith("\ufeff".encode(name))]
    return (marked[0], True) if marked else (encoding, False)


def text_blocks(path: TextPath, encoding: str | None, allows_usfm: bool = False) -> Iterator[str]:
    """Yields a file's text in blocks of bounded size, without its byte order mark."""
    name = display_name(path)
    blocks = _byte_blocks(path)
    first = next(blocks, b"")
    if first[:4] in _FOREIGN and b"\0" in first[:_SAMPLE_BYTES]:
        raise SmtError(f"{name}: is {_FOREIGN[first[:4]]}, not text; as a corpus it must be one file, given by name")
    chosen = _choose_encoding(first, encoding)
    start = first[:_SAMPLE_BYTES].decode(chosen, "ignore").removeprefix("\ufeff")
    if not allows_usfm and (plain_suffix(str(path)) in USFM_SUFFIXES or _USFM_START.match(start)):
        raise IsUsfm(
            f"{name}: is USFM, not plain text: with the extra usfm, a book is read by its name "
            "in translate -i BOOK, and as a side of a corpus in --src BOOK --tgt BOOK"
        )
    decoder = codecs.getincrementaldecoder(chosen)()
    line_feeds = 0
    returns = 0

    def refusal(before: str, cause: str) -> SmtError:
        line_ends = line_feeds + before.count("\n") or returns + before.count("\r")
        return SmtError(f"{name}, line {line_ends + 1}: {cause}")

    for number, block in enumerate(chain([first], blocks, [b""])):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            cause = f"not valid {codecs.lookup(chosen).name}: name the file's encoding, such as --encoding cp1252"
            raise refusal(error.object[: error.start].decode(chosen, "ignore"), cause) from None
        if "\0" in text:
            raise refusal(text.partition("\0")[0], "holds a zero byte, so it is not plain text, or it needs --encoding")
        if not encoding and "\x1b" in text and (shift := _ISO_2022_SHIFT.search(text)):
            raise refusal(text[: shift.start()], "is in ISO 2022: name the encoding, such as --encoding iso2022_jp")
        line_feeds += text.count("\n")
        if not line_feeds:
            returns += text.count("\r")
        yield text.removeprefix("\ufeff") if number == 0 else text


def split_lines(blocks: Iterable[str], name: str) -> Iterator[list[str]]:
    """Yields the lines in blocks. LF and CRLF end lines; CR alone does only in a file with no LF."""
    pending = ""  # the text after the last line end
    done = 0
    line_end = ""  # not known until the first LF, or until the text is too long for one line

    def too_long(number: int) -> SmtError:
        return SmtError(f"{name}, line {number}: longer than {MAX_LINE_CHARACTERS:,} characters")

    for text in blocks:
        pending += text
        if "\n" in text:
            if line_end == "\r":
                raise too_long(1)
            line_end = "\n"
            if "\r" in pending or "\ufeff" in pending:
                pending = _LINE_END_NOISE.sub("\n", pending).removeprefix("\ufeff")
        elif not line_end and len(pending) > MAX_LINE_CHARACTERS:
            line_end = "\r"
        if not line_end:
            continue
        *lines, pending = pending.split(line_end)
        if lines and len(lines[0]) > MAX_LINE_CHARACTERS:  # the others fit in one block
            raise too_long(done + 1)
        done += len(lines)
        if len(pending) > MAX_LINE_CHARACTERS:
            raise too_long(done + 1)
        if lines:
            yield lines
    if pending:
        last = pending.removesuffix("\r")
        yield [last] if line_end == "\n" else last.split("\r")


def read_line_blocks(path: TextPath, encoding: str | None = None) -> Iterator[list[str]]:
    """Yields a file's lines in blocks of bounded size."""
    return split_lines(text_blocks(path, encoding), display_name(path))


def read_lines(path: FilePath, encoding: str | None = None) -> list[str]:
    """Returns the lines of a text file, which may be compressed; `-` is standard input."""
    return list(chain.from_iterable(read_line_blocks(path, encoding)))
