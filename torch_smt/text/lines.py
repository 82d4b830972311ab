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
from torch_smt.runtime.files import FilePath

TextPath = FilePath | zipfile.Path

MAX_LINE_CHARACTERS = 2**20
_LEGACY_ENCODINGS = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 949, 950)),
    "gb18030",
    "euc_jp",
    "koi8_r",
)
_ACCENTS_TO_TELL = 30
_BLOCK_BYTES = 2**18
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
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


def display_name(path: TextPath) -> str:
    return "standard input" if path == "-" else str(path)


def _byte_blocks(path: TextPath) -> Iterator[bytes]:
    """What a pipe has so far is handed on at once, so that a caller can answer line by line."""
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


def _choose_encoding(start: bytes, asked: str | None) -> str:
    try:
        "".encode(asked or "utf-8")
    except LookupError:
        raise SmtError(f"unknown encoding {asked!r}") from None
    for mark, name in _BOMS:
        if start.startswith(mark):
            return name
    if asked and codecs.lookup(asked).name != "utf-16":
        return asked
    # Without a mark, UTF-16 shows as zero bytes on one side: at least its spaces and line ends have them.
    even, odd = start[:4096:2].count(0), start[1:4096:2].count(0)
    if asked or max(even, odd) > max(1, len(start[:4096]) // 100, 3 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return _declared_encoding(start) or "utf-8"


def _declared_encoding(start: bytes) -> str | None:
    """What an XML or PO file says of itself, unless it was plainly saved again as UTF-8."""
    declared = _DECLARATION.search(start[:4096])
    if not declared:
        return None
    try:
        name = (declared[1] or declared[2]).decode()
        if "<".encode(name) != b"<":
            return None
        return name if codecs.getincrementaldecoder("utf-8")().decode(start).isascii() else None
    except UnicodeDecodeError:
        return name
    except (LookupError, UnicodeError):
        return None


def _likeliest_encoding(block: bytes) -> str:
    """On little text the Western code page is as likely as its neighbours, and far commoner."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(
        [line for line in block.split(b"\n")[: -1 if block.count(b"\n") > 1 else None] if not line.isascii()][:300]
    )
    matches = list(from_bytes(sample, cp_isolation=list(_LEGACY_ENCODINGS), preemptive_behaviour=False))
    foreign = re.findall(rb"[\x80-\xff]+", sample)
    is_latin = sum(map(len, foreign)) < 1.6 * len(foreign)  # other scripts come in runs of such bytes
    western = next((match for match in matches if "cp1252" in match.could_be_from_charset), None)
    if not matches or (
        is_latin and (len(foreign) < _ACCENTS_TO_TELL or (western and western.chaos <= matches[0].chaos))
    ):
        return "cp1252"
    return matches[0].encoding


def encoding_of(path: TextPath, asked: str | None) -> tuple[str, bool]:
    """The one that a file is read in, and whether it has a byte order mark."""
    first = next(_byte_blocks(path), b"")
    return _choose_encoding(first, asked), first.startswith(tuple(mark for mark, _ in _BOMS))


def text_blocks(path: TextPath, encoding: str | None) -> Iterator[str]:
    blocks = _byte_blocks(path)
    first = next(blocks, b"")
    if first[:4] in _FOREIGN and b"\0" in first[:4096]:
        raise SmtError(
            f"{display_name(path)}: is {_FOREIGN[first[:4]]}, not text; as a corpus it must be one file, given by name"
        )
    encoding = _choose_encoding(first, encoding)
    decoder = codecs.getincrementaldecoder(encoding)()
    line_feeds = returns = 0

    def place(before: str) -> str:
        ends = line_feeds + before.count("\n") or returns + before.count("\r")
        return f"{display_name(path)}, line {ends + 1}"

    for number, block in enumerate(chain([first], blocks, [b""])):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            where = place(error.object[: error.start].decode(encoding, "ignore"))
            is_mixed = (
                not error.object[: error.start].isascii()
                and len(error.object[: error.start].decode(encoding, "ignore")) + 8 < error.start
            )
            advice = (
                "it is damaged there, or joins two encodings"
                if is_mixed
                else f"it looks like {_likeliest_encoding(error.object)}"
            )
            raise SmtError(
                f"{where}: not valid {encoding}; {advice}: name the file's encoding with --encoding"
            ) from None
        if "\0" in text:
            where = place(text.partition("\0")[0])
            raise SmtError(f"{where}: holds a zero byte, so it is not plain text, or it needs --encoding")
        line_feeds += text.count("\n")
        returns += 0 if line_feeds else text.count("\r")
        yield text.removeprefix("\ufeff") if number == 0 else text


def split_lines(blocks: Iterable[str], name: str) -> Iterator[list[str]]:
    """LF and CRLF end lines; CR alone does only in a file with no LF."""
    pending, done, line_end = "", 0, ""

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
    """Lines in blocks of bounded size."""
    return split_lines(text_blocks(path, encoding), display_name(path))


def read_lines(path: FilePath, encoding: str | None = None) -> list[str]:
    """The lines of a text file, which may be compressed; `-` is standard input."""
    return list(chain.from_iterable(read_line_blocks(path, encoding)))
