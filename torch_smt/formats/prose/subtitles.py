"""SRT through pysubs2, and WebVTT through webvtt-py. Only the lines of the cues' text are written again."""

import html
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import regex

from torch_smt.formats.documents.document import SavedText, spliced
from torch_smt.formats.prose.blocks import Block, Edge, Kind, Piece, Prose, Tag, styled, text_of, with_edges
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.text.lines import display_name
from torch_smt.text.wrapping import joint, line_openings

_TIMING = re.compile(r"\s*\d[\d:.,]*\s*-+ ?>\s*\d")
_CODE = re.compile(r"(</?[A-Za-z][^<>]*>|<\d[\d:.]*>|\{\\[^{}]*\}|\\N)")
_TAG_NAME = re.compile(r"</?([A-Za-z]+)")
_NEW_SPEAKER = regex.compile(r"(?:<[^<>]*>|\{[^{}]*\})*\s*(?:\p{Pd}|>>|&gt;&gt;|[♪♫\[]|\p{Lu}{2,}:)|<v[ .]")
_DASH = regex.compile(r"\s*(?:\p{Pd}|>>)\s*(?!\d)")
_MOST_LINES = 4
_COMFORTABLE_LINE = 42
"""Characters. It is the limit of most broadcasters' guides."""


def _srt_cues(text: str) -> list[str]:
    import pysubs2

    return [event.text for event in pysubs2.SSAFile.from_string(text, "srt", keep_html_tags=True)]


def _vtt_cues(text: str, name: str) -> list[str]:
    import webvtt
    from webvtt.errors import MalformedCaptionError, MalformedFileError

    try:
        return [caption.raw_text for caption in webvtt.from_buffer(io.StringIO(text.lstrip())).captions]
    except MalformedFileError:
        raise SmtError(f"{name}, line 1: a WebVTT file must start with WEBVTT") from None
    except MalformedCaptionError as error:
        raise SmtError(f"{name}: cannot read a cue: {error}") from None


def _visible_length(text: str) -> int:
    return len("".join(text.replace("\\N", "").split()))


def _broken(turn: Block, count: int) -> Block:
    """Breaks one speaker's text into so many lines of like length, as far as it has places for that."""
    text = text_of(turn)
    openings = line_openings(text)
    if count < 2 or not openings:
        return turn
    cuts = {min(openings, key=lambda place: abs(place - len(text) * line / count)) for line in range(1, count)}
    pieces = []
    start = 0
    for piece in turn:
        broken = piece.text
        for cut in sorted((cut - start for cut in cuts if 0 < cut - start <= len(piece.text)), reverse=True):
            broken = broken[:cut].rstrip(" ") + "\n" + broken[cut:]
        pieces.append(replace(piece, text=broken))
        start += len(piece.text)
    return pieces


class Subtitles(Prose):
    """A cue is a block. Its lines are one text, unless a dash or a voice shows that another speaker starts."""

    def __init__(self, saved: SavedText, path: FilePath, is_vtt: bool) -> None:
        self.name = display_name(path)
        self.saved = saved
        self._is_vtt = is_vtt
        self.blocks = []
        self._lines: list[tuple[int, int]] = []  # the first and the last of each block, from 1

        lines = list(saved.lines(self.name))
        text = "\n".join(lines)
        if not text.strip():
            return
        cues = _vtt_cues(text, self.name) if is_vtt else _srt_cues(text + "\n\n0\n")  # it drops a last number
        timings = [number for number, line in enumerate(lines) if _TIMING.match(line)]
        require(bool(timings) or is_vtt, f"{self.name}: has no line of times, so it is not an SRT file")
        if len(cues) != len(timings):
            raise SmtError(f"{self.name}{self._unreadable_line(lines, timings)}: cannot read the times of a cue")

        # The libraries give each cue's text, but not its place: it fills the lines after its times.
        for place, (cue, timing) in enumerate(zip(cues, timings), 1):
            end = timing + 1
            missing = _visible_length(cue)
            while missing > 0 and end < len(lines):
                missing -= _visible_length(lines[end])
                end += 1
            if end > timing + 1:
                self.blocks.append(self._block(lines[timing + 1 : end], place))
                self._lines.append((timing + 2, end))

    def _unreadable_line(self, lines: Sequence[str], timings: Sequence[int]) -> str:
        for number in timings:
            cue = f"{lines[number]}\ntext\n"
            if not (_vtt_cues(f"WEBVTT\n\n{cue}", self.name) if self._is_vtt else _srt_cues(cue)):
                return f", line {number + 1}"
        return ""

    def _line_items(self, line: str, place: int) -> list[Piece | Tag]:
        items: list[Piece | Tag] = []
        for number, stretch in enumerate(_CODE.split(line)):  # text and codes in turn
            if number % 2 == 0:
                text = html.unescape(stretch) if self._is_vtt else stretch
                items += [Piece(text, place)] if text else []
            elif tag := _TAG_NAME.match(stretch):
                items.append(Tag(tag[1].lower(), not stretch.startswith("</"), stretch, place))
            elif stretch == "\\N":
                items.append(Piece(" ", place, Kind.LINE_BREAK, stretch))
            else:
                items.append(Piece("", place, Kind.POINT, stretch))
        return items

    def _block(self, lines: Sequence[str], place: int) -> Block:
        items: list[Piece | Tag] = []
        before = ""
        for line in filter(None, map(str.strip, lines)):
            if before and _NEW_SPEAKER.match(line):
                items.append(Piece(" ", place, Kind.WALL, "\n"))
            elif before:
                items.append(Piece(joint(_CODE.sub("", before), _CODE.sub("", line)), place))
            if dash := _DASH.match(line):
                items.append(Piece("", place, Kind.WALL, dash[0]))
            items += self._line_items(line[dash.end() :] if dash else line, place)
            before = line
        return styled(items)

    def _markup(self, item: Piece | Edge) -> str:
        if isinstance(item, Edge):
            return str(item.style.opening if item.opens else item.style.closing)
        if item.kind is not Kind.TEXT:
            return item.native or ""
        return html.escape(item.text, quote=False) if self._is_vtt else item.text.replace("-->", "->")

    def _cue(self, block: Block, line_count: int) -> str:
        turns = [list(pieces) for _, pieces in groupby(block, lambda piece: piece.native == "\n")]
        if len(turns) == 1:
            is_long = len(text_of(block)) > _COMFORTABLE_LINE
            block = _broken(block, min(max(line_count, 2 if is_long else 1), _MOST_LINES))
        lines = "".join(map(self._markup, with_edges(block))).split("\n")
        return self.saved.line_end.join(filter(None, map(str.strip, lines)))

    def written(self, blocks: Sequence[Block], language: str | None) -> bytes:
        edits = [
            (*self.saved.span(first, last), self._cue(block, last - first + 1))
            for block, own, (first, last) in zip(blocks, self.blocks, self._lines)
            if block != own
        ]
        return self.saved.encoded(spliced(self.saved.text, edits), self.name)
