"""An alignment as an SVG matrix: src words down the side, tgt words along the top."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence

from torch_smt.formats.link_files import Link
from torch_smt.runtime.files import FilePath, atomic_output
from torch_smt.text.cells import xml_text

_CELL = 20
_LONGEST_LABEL = 24
_BLUE = "#1f5fa8"
_ORANGE = "#d9730d"


def _label(word: str) -> str:
    return word if len(word) <= _LONGEST_LABEL else word[: _LONGEST_LABEL - 1] + "…"


def _label_width(label: str) -> int:
    return sum(14 if unicodedata.east_asian_width(letter) in "WF" else 8 for letter in label)


def _margin(labels: Sequence[str]) -> int:
    return max(map(_label_width, labels), default=0) + 12


def _box(rows: range, columns: range, inset: int, style: str, title: str = "") -> str:
    place = f'x="{columns.start * _CELL + inset}" y="{rows.start * _CELL + inset}"'
    size = f'width="{len(columns) * _CELL - 2 * inset}" height="{len(rows) * _CELL - 2 * inset}"'
    content = f"<title>{title}</title>" if title else ""
    return f"<rect {place} {size} {style}>{content}</rect>"


def _cell(link: Link, inset: int, style: str, title: str = "") -> str:
    i, j = link
    return _box(range(i, i + 1), range(j, j + 1), inset, style, title)


def _grid(rows: int, columns: int) -> str:
    across = "".join(f"M0 {i * _CELL}h{columns * _CELL}" for i in range(rows + 1))
    down = "".join(f"M{j * _CELL} 0v{rows * _CELL}" for j in range(columns + 1))
    return f'<path d="{across}{down}" stroke="#dde1e6" fill="none"/>'


def _labels(src: Sequence[str], tgt: Sequence[str]) -> str:
    parts = ['<g text-anchor="end">']
    for i, word in enumerate(src):
        parts.append(f'<text x="-6" y="{i * _CELL + 15}">{xml_text(word)}</text>')
    parts.append("</g>")
    for j, word in enumerate(tgt):
        parts.append(f'<text transform="translate({j * _CELL + 13} -5) rotate(-60)">{xml_text(word)}</text>')
    return "".join(parts)


def draw_matrix(
    src: Sequence[str],
    tgt: Sequence[str],
    shades: Mapping[Link, float],
    links: Iterable[Link] = (),
    phrases: Iterable[tuple[range, range]] = (),
    sure: Collection[Link] = (),
    possible: Collection[Link] = (),
) -> str:
    """Cells are shaded by probability, and `links` get a dot. Gold links get a frame, dashed if only `possible`."""
    src = [_label(word) for word in src]
    tgt = [_label(word) for word in tgt]
    left = _margin(src)
    top = _margin(tgt) * 7 // 8 + 8  # the tgt words slant, and so also reach past the right edge
    width = left + len(tgt) * _CELL + top // 2
    height = top + len(src) * _CELL + 2
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" role="img" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="13">',
        f'<rect width="100%" height="100%" fill="#fff"/><g transform="translate({left} {top})">',
        _grid(len(src), len(tgt)),
        _labels(src, tgt),
    ]
    for link, shade in shades.items():
        parts.append(_cell(link, 0, f'fill="{_BLUE}" opacity="{shade:.2f}"', title=f"{shade:.2f}"))
    for rows, columns in phrases:
        parts.append(_box(rows, columns, 0, 'fill="none" stroke="#222" stroke-width="1.5"'))
    for link in sorted({*sure, *possible}):
        dashes = "" if link in sure else ' stroke-dasharray="3 2"'
        parts.append(_cell(link, 2, f'fill="none" stroke="{_ORANGE}" stroke-width="2"{dashes}'))
    for i, j in links:
        parts.append(f'<circle cx="{j * _CELL + 10}" cy="{i * _CELL + 10}" r="3" fill="#fff" stroke="#222"/>')
    return "".join(parts) + "</g></svg>"


class Drawable(ABC):
    """Shows as a matrix in a notebook."""

    @abstractmethod
    def svg(self) -> str: ...

    def save_svg(self, path: FilePath) -> None:
        """Writes the picture, atomically."""
        with atomic_output(path) as stream:
            stream.write(self.svg().encode())

    def _repr_svg_(self) -> str:
        return self.svg()
