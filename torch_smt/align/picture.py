"""An alignment as an SVG matrix: src words down the side, tgt words along the top."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence

from torch_smt.formats.link_files import Link
from torch_smt.runtime.files import FilePath, atomic_output
from torch_smt.text.cells import xml_text

_CELL = 20
_LONGEST_LABEL = 24
_BLUE, _ORANGE = "#1f5fa8", "#d9730d"


def _label(word: str) -> str:
    return word if len(word) <= _LONGEST_LABEL else word[: _LONGEST_LABEL - 1] + "…"


def _margin(labels: Sequence[str]) -> int:
    widths = (sum(14 if unicodedata.east_asian_width(letter) in "WF" else 8 for letter in label) for label in labels)
    return max(widths, default=0) + 12


def _box(rows: range, columns: range, inset: int, style: str, title: str = "") -> str:
    place = f'x="{columns.start * _CELL + inset}" y="{rows.start * _CELL + inset}"'
    size = f'width="{len(columns) * _CELL - 2 * inset}" height="{len(rows) * _CELL - 2 * inset}"'
    return f"<rect {place} {size} {style}>" + f"<title>{title}</title>" * bool(title) + "</rect>"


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
    src, tgt = list(map(_label, src)), list(map(_label, tgt))
    left, top, width, height = _margin(src), _margin(tgt) * 7 // 8 + 8, len(tgt) * _CELL, len(src) * _CELL
    size = left + width + top // 2, top + height + 2
    grid = [f"M0 {i * _CELL}h{width}" for i in range(len(src) + 1)] + [
        f"M{j * _CELL} 0v{height}" for j in range(len(tgt) + 1)
    ]
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{size[0]}" height="{size[1]}" role="img" '
        f'viewBox="0 0 {size[0]} {size[1]}" font-family="sans-serif" font-size="13">',
        f'<rect width="100%" height="100%" fill="#fff"/><g transform="translate({left} {top})">',
        f'<path d="{"".join(grid)}" stroke="#dde1e6" fill="none"/><g text-anchor="end">',
        *(f'<text x="-6" y="{i * _CELL + 15}">{xml_text(word)}</text>' for i, word in enumerate(src)),
        "</g>",
        *(
            f'<text transform="translate({j * _CELL + 13} -5) rotate(-60)">{xml_text(word)}</text>'
            for j, word in enumerate(tgt)
        ),
    ]
    for (i, j), shade in shades.items():
        parts.append(_box(range(i, i + 1), range(j, j + 1), 0, f'fill="{_BLUE}" opacity="{shade:.2f}"', f"{shade:.2f}"))
    parts += [_box(rows, columns, 0, 'fill="none" stroke="#222" stroke-width="1.5"') for rows, columns in phrases]
    for i, j in sorted({*sure, *possible}):
        dashes = "" if (i, j) in sure else ' stroke-dasharray="3 2"'
        parts.append(
            _box(range(i, i + 1), range(j, j + 1), 2, f'fill="none" stroke="{_ORANGE}" stroke-width="2"{dashes}')
        )
    parts += [
        f'<circle cx="{j * _CELL + 10}" cy="{i * _CELL + 10}" r="3" fill="#fff" stroke="#222"/>' for i, j in links
    ]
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
