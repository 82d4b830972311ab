"""Reading corpora and word lists."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.resources import as_file, files
from itertools import chain, islice
from pathlib import Path

from torch_smt.corpus.bitext import Bitext, check_same_length
from torch_smt.formats.folders import corpus_files_in
from torch_smt.formats.languages import OtherLanguage
from torch_smt.formats.layout import Languages, Layout
from torch_smt.formats.pair_files import stream_pairs
from torch_smt.formats.word_list import word_list_entries
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, is_folder
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name, read_line_blocks
from torch_smt.text.packed import PackedLines

_PAIRS_PER_STEP = 4096


def _read_file(path: FilePath, layout: Layout, encoding: str | None, format: str | None, packed: bool) -> Bitext:
    columns: list[list[str] | PackedLines] = [PackedLines() if packed else [] for _ in range(3)]
    rows = ((*pair, layout.original) for pair in stream_pairs(path, layout, encoding, format))
    while step := list(islice(rows, _PAIRS_PER_STEP)):
        for column, lines in zip(columns[: 2 if layout.original is None else 3], zip(*step)):
            column.extend(lines)
    corpus = Bitext(columns[0], columns[1], languages=layout.languages)
    return corpus.with_originals(None if layout.original is None else columns[2])


def _read_folder(folder: FilePath, layout: Layout, read: Callable[[Path, Layout], Bitext]) -> Bitext:
    """Files in other languages than those asked for are passed over. The first file sets the direction."""
    corpora, paths, known = list[Bitext](), corpus_files_in(folder), layout.asked
    for path in paths:
        try:
            corpora.append(read(path, replace(layout, name=str(path), asked=known, found=[None, None], is_terse=True)))
        except OtherLanguage as error:
            with suppress(OtherLanguage):  # it is a doubt only if the flags allow this file too
                read(path, replace(layout, name=str(path), found=[None, None], is_quiet=True))
                raise SmtError(f"{error}; choose among the folder's languages with --src-lang and --tgt-lang") from None
        else:
            known = corpora[-1].languages
    require(bool(corpora), f"{folder}: no file is in {' and '.join(filter(None, layout.asked))}")
    log.info(
        f"{folder}: read {len(corpora):,} of {len(paths):,} files, from {known[0] or 'src'} to {known[1] or 'tgt'}"
    )
    return Bitext.joined(corpora)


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
    """Reads two line-aligned files, or one file of pairs, or a folder tree of them.

    A file of pairs has `src ||| tgt` lines, or is a table, a workbook, a dataset, a memory, a catalogue or an archive.

    Args:
        encoding: by default UTF-8, or UTF-16 where it shows.
        format: such as `bars`, `tsv`, `csv`, `jsonl`, `tmx`, `xliff` or `po`; by default as the content and name show.
        languages: choose among a file's or a folder's.
        columns: two titles, or numbers from 1.
        header: whether a table has one; by default, if its cells name languages.
        packed: give read-only sequences that spill to disk, and not lists.

    Raises:
        SmtError: naming the file, the line and the cause.
    """
    if tgt is None:
        layout = Layout(display_name(src), languages, tuple(columns), header)
        read = partial(_read_file, encoding=encoding, format=format, packed=packed)
        if not is_folder(src):
            return read(src, layout)
        corpus = _read_folder(src, layout, read)
        return corpus if packed else corpus[:]
    require(not src == tgt == "-", "only one side can come from standard input")
    require(not (format or columns or header), "a format, columns and a header are for a corpus in one file")
    sides = [
        (PackedLines if packed else list)(chain.from_iterable(read_line_blocks(path, encoding))) for path in (src, tgt)
    ]
    check_same_length(sides[0], sides[1], display_name(src), display_name(tgt))
    return Bitext(sides[0], sides[1], languages=languages)


def sample_bitext(part: str = "train") -> Bitext:
    """The model-written French-English sample inside the package: `train` or `test`."""
    require(part in ("train", "test"), f"the sample has the parts train and test, not {part!r}")
    with as_file(files("torch_smt") / "sample" / f"{part}.txt") as path:
        return read_bitext(path)


def read_word_list(
    path: FilePath,
    *,
    encoding: str | None = None,
    languages: Languages = (None, None),
    columns: Sequence[int | str] = (),
) -> Bitext:
    """A dictionary or term list: any file of pairs, two words a line, or hunalign's `tgt @ src` lines.

    Empty rows are skipped. The arguments are as for `read_bitext`.
    """
    layout = Layout(display_name(path), languages, tuple(columns), is_word_list=True)
    entries = word_list_entries(path, layout, encoding)
    return Bitext.of(entries, languages=layout.languages)
