"""Reading corpora and word lists."""

from collections.abc import Sequence
from importlib.resources import as_file, files
from itertools import chain, islice

from torch_smt.corpus.bitext import Bitext, check_same_length
from torch_smt.formats.layout import Languages, Layout
from torch_smt.formats.pair_files import stream_pairs
from torch_smt.formats.word_list import word_list_entries
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.text.lines import display_name, read_line_blocks
from torch_smt.text.packed import PackedLines

_PAIRS_PER_STEP = 4096


def read_bitext(
    src: FilePath,
    tgt: FilePath | None = None,
    *,
    encoding: str | None = None,
    format: str | None = None,
    languages: Languages = (None, None),
    columns: Sequence[int | str] = (),
    header: bool | None = None,
    packed: bool = False,
) -> Bitext:
    """Reads two line-aligned files, or one of `src ||| tgt` lines, TSV, CSV, JSON lines, TMX, XLIFF or PO.

    Args:
        encoding: by default UTF-8, or UTF-16 where it shows.
        format: `bars`, `tsv`, `csv`, `jsonl`, `tmx`, `xliff` or `po`; by default as the content and name show.
        languages: choose among a file's.
        columns: two titles, or numbers from 1.
        header: whether a table has one; by default, if its cells name languages.
        packed: give read-only sequences that spill to disk, and not lists.

    Raises:
        SmtError: naming the file, the line and the cause.
    """
    sides: list[list[str] | PackedLines] = [PackedLines() if packed else [] for _ in range(2)]
    layout = Layout(display_name(src), languages, tuple(columns), header)
    if tgt is None:
        pairs = stream_pairs(src, layout, encoding, format)
        while step := list(islice(pairs, _PAIRS_PER_STEP)):
            for side, lines in zip(sides, zip(*step)):
                side.extend(lines)
    else:
        require(not src == tgt == "-", "only one side can come from standard input")
        require(not (format or columns or header), "a format, columns and a header are for a corpus in one file")
        for side, path in zip(sides, (src, tgt)):
            side.extend(chain.from_iterable(read_line_blocks(path, encoding)))
        check_same_length(sides[0], sides[1], display_name(src), display_name(tgt))
    return Bitext(sides[0], sides[1], languages=(languages[0] or layout.found[0], languages[1] or layout.found[1]))


def sample_bitext(part: str = "train") -> Bitext:
    """The model-written French-English sample inside the package: `train` or `test`."""
    require(part in ("train", "test"), f"the sample has the parts train and test, not {part!r}")
    with as_file(files("torch_smt") / "sample" / f"{part}.txt") as path:
        return read_bitext(path)


def read_word_list(path: FilePath, *, encoding: str | None = None) -> Bitext:
    """Two columns, split by a tab, `|||`, `;`, `,` or spaces. Empty rows, a title and a header are skipped."""
    return Bitext.of(word_list_entries(path, encoding))
