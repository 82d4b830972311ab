"""Parallel text and its readers."""

from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import as_file, files
from itertools import chain

from torch_smt.core.errors import SmtError, require
from torch_smt.core.files import FilePath
from torch_smt.text.lines import display_name, read_line_blocks, read_lines
from torch_smt.text.vocabulary import as_lines


class Bitext:
    """Line-aligned sentences: `src` is what gets translated, `tgt` its translation."""

    def __init__(self, src: Iterable[str], tgt: Iterable[str]) -> None:
        self.src: Sequence[str] = as_lines(src)
        self.tgt: Sequence[str] = as_lines(tgt)
        check_same_length(self.src, self.tgt, "src", "tgt")

    @classmethod
    def of(cls, pairs: Iterable[tuple[str, str]]) -> "Bitext":
        if isinstance(pairs, Bitext):
            return pairs
        pairs = list(pairs)
        require(
            not any(isinstance(pair, str) or len(pair) != 2 for pair in pairs), "expected a list of (src, tgt) pairs"
        )
        return cls([src for src, _ in pairs], [tgt for _, tgt in pairs])

    def swapped(self) -> "Bitext":
        """For the other direction."""
        return Bitext(self.tgt, self.src)

    def __len__(self) -> int:
        return len(self.src)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return zip(self.src, self.tgt)

    def __getitem__(self, rows: slice | Sequence[int]) -> "Bitext":
        if isinstance(rows, slice):
            return Bitext(self.src[rows], self.tgt[rows])
        return Bitext([self.src[row] for row in rows], [self.tgt[row] for row in rows])


def check_same_length(first: Sequence[str], second: Sequence[str], first_name: str, second_name: str) -> None:
    if len(first) == len(second):
        return
    message = f"{first_name} has {len(first):,} lines but {second_name} has {len(second):,}"
    empty = [[number for number, line in enumerate(side, 1) if not line.strip()] for side in (first, second)]
    if len(first) - len(empty[0]) == len(second) - len(empty[1]):
        longer, name = (0, first_name) if len(first) > len(second) else (1, second_name)
        line = min(set(empty[longer]) - set(empty[1 - longer]))
        message += f"; empty lines make up the difference (see {name}, line {line})"
    raise SmtError(message)


def _read_bars(path: FilePath, encoding: str | None) -> Bitext:
    src, tgt = [], []
    for number, line in enumerate(chain.from_iterable(read_line_blocks(path, encoding)), 1):
        sides = line.split("|||") if line.strip() else ["", ""]
        if len(sides) != 2:
            raise SmtError(
                f"{display_name(path)}, line {number}: expected one ||| between the two sentences, "
                f"found {len(sides) - 1}"
            )
        src.append(sides[0].strip(" \t"))
        tgt.append(sides[1].strip(" \t"))
    return Bitext(src, tgt)


def read_bitext(src: FilePath, tgt: FilePath | None = None, *, encoding: str | None = None) -> Bitext:
    """Read two line-aligned files, or one of `src ||| tgt` lines."""
    if tgt is None:
        return _read_bars(src, encoding)
    require(not src == tgt == "-", "only one side can come from standard input")
    src_lines, tgt_lines = read_lines(src, encoding), read_lines(tgt, encoding)
    check_same_length(src_lines, tgt_lines, display_name(src), display_name(tgt))
    return Bitext(src_lines, tgt_lines)


def sample_bitext(part: str = "train") -> Bitext:
    """The model-written French-English sample inside the package: `train` or `test`."""
    require(part in ("train", "test"), f"the sample has the parts train and test, not {part!r}")
    with as_file(files("torch_smt") / "sample" / f"{part}.txt") as path:
        return read_bitext(path)
