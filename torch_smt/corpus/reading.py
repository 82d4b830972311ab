"""Reads corpora and word lists."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib.resources import as_file, files
from itertools import chain
from pathlib import Path

from torch_smt.corpus.bitext import Bitext, Places, check_same_length
from torch_smt.formats.folders import check_one_split, corpus_files_in, sides_in
from torch_smt.formats.languages import OtherLanguage
from torch_smt.formats.layout import MEMORY_FORMATS, Layout, NotPairs, promised_format
from torch_smt.formats.pair import Languages
from torch_smt.formats.pair_files import stream_pairs
from torch_smt.formats.scripture.projects import is_scripture, require_library
from torch_smt.formats.word_list import word_list_pairs
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, check_outputs, is_folder
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name, read_line_blocks
from torch_smt.text.packed import PackedLines

_Reader = Callable[[FilePath, Layout], Bitext]


def _read_file(path: FilePath, layout: Layout, encoding: str | None, format: str | None, packed: bool) -> Bitext:
    corpus = Bitext.of_pairs(stream_pairs(path, layout, encoding, format), packed)
    corpus.languages = layout.languages
    return corpus


def _layout_in_folder(path: Path, layout: Layout, asked: Languages) -> Layout:
    columns = () if promised_format(path) in MEMORY_FORMATS else layout.columns
    return replace(layout, name=str(path), asked=asked, columns=columns, is_quiet=True)


def _fits_the_flags(path: Path, layout: Layout, read: _Reader) -> bool:
    try:
        read(path, _layout_in_folder(path, layout, layout.asked))
    except OtherLanguage:
        return False
    return True


def _read_sides(src: FilePath, tgt: FilePath, languages: Languages, encoding: str | None, packed: bool) -> Bitext:
    gather = PackedLines if packed else list
    src_lines = gather(chain.from_iterable(read_line_blocks(src, encoding)))
    tgt_lines = gather(chain.from_iterable(read_line_blocks(tgt, encoding)))
    check_same_length(src_lines, tgt_lines, display_name(src), display_name(tgt))
    places = Places.of_file(f"{display_name(src)} and {display_name(tgt)}", len(src_lines))
    return Bitext(src_lines, tgt_lines, languages=languages, places=places)


def _read_scripture(src: FilePath, tgt: FilePath, languages: Languages, encoding: str | None, packed: bool) -> Bitext:
    require_library(src if is_scripture(src) else tgt)
    from torch_smt.formats.scripture.corpus import scripture_pairs

    return Bitext.of_pairs(scripture_pairs(src, tgt, languages, encoding), packed)


def _read_folder(folder: FilePath, layout: Layout, read: _Reader, encoding: str | None) -> list[Bitext]:
    """Reads each file that is in the languages asked for. The first that names its languages sets the direction."""
    # 1. Read the files of pairs.
    paths = corpus_files_in(folder)
    check_one_split(folder, paths)
    known = layout.asked
    corpora: list[tuple[Bitext, Languages]] = []
    others: list[NotPairs] = []
    for path in paths:
        own = _layout_in_folder(path, layout, known)
        try:
            corpora.append((read(path, own), own.found))
        except NotPairs as error:  # such as a project's package.json, or a dataset's description
            others.append(error)
        except OtherLanguage as error:
            if _fits_the_flags(path, layout, read):
                raise SmtError(f"{error}; choose among the folder's languages with --src-lang and --tgt-lang") from None
        else:
            known = own.languages

    # 2. Now that the languages are known, read the line-aligned files that are named after them.
    sides = sides_in(folder, known)
    paths += chain(*sides)
    check_one_split(folder, paths)
    check_outputs([], paths)
    for src, tgt in sides:
        corpora.append((_read_sides(src, tgt, known, encoding, packed=True), (None, None)))

    remedy = "for files such as book.en and book.fr, give --src-lang and --tgt-lang"
    if not paths and is_scripture(folder):
        raise SmtError(f"{folder}: holds USFM books of one translation: give two translations as --src and --tgt")
    require(bool(paths), f"{folder}: the folder has no catalogue, memory or table; {remedy}")
    if others and not corpora:
        raise others[0]
    require(bool(corpora), f"{folder}: no file is in {' and '.join(filter(None, layout.asked))}")
    for other in others:
        log.warning(f"left out, since it holds no pairs: {other}")

    # 3. Where the folder has the very variety that was asked for, such as pt-BR, no other stands in for it.
    for side, wanted in enumerate(layout.asked):
        if wanted and any(found[side] == wanted for _, found in corpora):
            corpora = [(corpus, found) for corpus, found in corpora if found[side] in (wanted, None)]
    count = len(corpora) + len(sides)
    log.info(f"{folder}: read {count:,} of {len(paths):,} files, from {known[0] or 'src'} to {known[1] or 'tgt'}")
    for corpus, _ in corpora:
        corpus.languages = known
    return [corpus for corpus, _ in corpora]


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
    `src` and `tgt` may also be USFM books, folders of them or Paratext projects, which are paired by verse.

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
        corpus = Bitext.joined(_read_folder(src, layout, read, encoding))
        return corpus if packed else corpus[:]
    require(not src == tgt == "-", "only one side can come from standard input")
    require(not (format or columns or header), "a format, columns and a header are for a corpus in one file")
    if is_scripture(src) or is_scripture(tgt):
        return _read_scripture(src, tgt, languages, encoding, packed)
    return _read_sides(src, tgt, languages, encoding, packed)


def sample_bitext(part: str = "train") -> Bitext:
    """Returns the model-written French-English sample inside the package: `train` or `test`."""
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
    """Reads a dictionary or term list: any file of pairs, two words a line, or hunalign's `tgt @ src` lines.

    Empty rows, drafts and forbidden terms are skipped. The arguments are as for `read_bitext`.
    """
    layout = Layout(display_name(path), languages, tuple(columns), is_word_list=True)
    rows = [pair for pair in word_list_pairs(path, layout, encoding) if any(pair.texts)]
    entries = Bitext.of_pairs(pair for pair in rows if pair.src and pair.tgt)
    entries.languages = layout.languages
    require(bool(entries) or not rows, f"{layout.name}: every entry lacks a side, or is a draft or forbidden")
    return entries
