"""Reading and writing the files that flags name."""

import argparse
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import torch_smt as smt
from torch_smt.cli.arguments import PLAIN_LINES
from torch_smt.formats.documents.document import Gap
from torch_smt.formats.layout import MEMORY_FORMATS, SUFFIXES, Languages, Layout, check_plain_input
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import (
    FilePath,
    atomic_output,
    commit_outputs,
    is_folder,
    is_stream,
    plain_suffix,
    write_lines,
)
from torch_smt.text.lines import display_name, read_line_blocks

MODEL_CLASSES = {
    "EM": "EM",
    "aligner": "Aligner",
    "phrase aligner": "PhraseAligner",
    "contextual glossary": "ContextualGlossary",
    "concordance": "Concordance",
    "language model": "LanguageModel",
}
_LINES_PER_BLOCK = 10_000
_SAMPLED_LINES = 200
_MOSTLY = 0.9
_BARS = re.compile(r"\|\|\|")
_TAB = re.compile(r"\S *\t")
_RECORD = re.compile(r'^\s*\{\s*"[^"]*"\s*:')
_MEMORY_OR_CATALOG = re.compile(r'<(?:tmx|xliff|martif|tbx)\b|^msgstr(?:\[0\])? "', re.MULTILINE)


@contextmanager
def resuming(args: argparse.Namespace, output: str | None) -> Iterator[str | None]:
    """Gives the folder from which a rerun resumes. Write the outputs inside the block.

    A folder that `--cache` did not ask for is removed, once the outputs are in their places.
    """
    from torch_smt.runtime.locks import Presence
    from torch_smt.runtime.stages import remove_stages

    folder = args.cache
    if not folder and output and output != "-" and not is_stream(Path(output)):
        folder = f"{output}.stages"
    require(not folder or is_folder(folder) or not os.path.lexists(folder), f"{folder}: is not a folder")
    if not folder or args.rank:
        yield folder
        return
    presence = Presence.at(folder)
    try:
        yield folder
        commit_outputs()
        if not args.cache:
            remove_stages(folder)
    finally:
        presence.leave()
        if not args.cache:
            with suppress(OSError):  # it stays if there are stages or other jobs in it
                Path(folder).rmdir()


def read_texts(args: argparse.Namespace, paths: Iterable[str]) -> Sequence[str]:
    """Returns the lines of some plain texts, and refuses a file of pairs."""
    from torch_smt.text.packed import PackedLines

    remedy = "give a text with one sentence on each line"
    blocks = (block for path in paths for block in _plain_blocks(path, args.encoding, remedy, may_have_tabs=True))
    return PackedLines(chain.from_iterable(blocks))


def read_like(args: argparse.Namespace, path: str, lines: Sequence[str], name: str) -> list[str]:
    """Reads a file that must have a line for each of `lines`, which are from the file `name`."""
    from torch_smt.corpus.bitext import check_same_length

    read = smt.read_lines(path, args.encoding)
    check_same_length(lines, read, display_name(name), display_name(path))
    return read


def write_outputs(
    contents: Iterable[tuple[FilePath | None, Iterable[str] | bytes]], save: Callable[[], None] | None = None
) -> None:
    """Writes each content, as bytes or as lines, to its path. None is standard output."""
    for path, content in contents:
        with atomic_output(path) as stream:
            if isinstance(content, bytes):
                stream.write(content)
            else:
                write_lines(stream, content)
    if save:
        save()


def write_output(path: FilePath | None, lines: Iterable[str]) -> None:
    write_outputs([(path, lines)])


def named_format(path: str | None, formats: Sequence[str]) -> str | None:
    """Returns the one of those formats that an output's name says, if it says any."""
    suffix = plain_suffix(path or "")
    return next((format for format in formats if format in (suffix[1:], SUFFIXES.get(suffix))), None)


def load_model(args: argparse.Namespace, *others: str) -> Any:
    """Loads a translator, or a model of one of those other kinds."""
    from torch_smt.runtime.checkpoint import read_checkpoint
    from torch_smt.runtime.device import resolve_device
    from torch_smt.systems.loading import system_builders

    if plain_suffix(args.model) == ".ini":
        return smt.load(args.model, device=args.device)
    builders = {kind: getattr(smt, MODEL_CLASSES[kind]).from_state for kind in others}
    return read_checkpoint(args.model, system_builders() | builders, resolve_device(args.device))


def corpus_files(args: argparse.Namespace) -> list[str]:
    paths = [path for path in (args.input, args.src, args.tgt) if path]
    require(len(paths) == (1 if args.input else 2), "give the corpus as -i FILE, or as --src FILE --tgt FILE")
    return paths


def layout_options(args: argparse.Namespace) -> dict[str, Any]:
    return {"encoding": args.encoding, "format": args.input_format, "columns": args.columns, "header": args.header}


def read_pairs(args: argparse.Namespace, *paths: str, languages: Languages = (None, None)) -> "smt.Bitext":
    """Reads a corpus as the flags say. `languages` stand in if no flag gives one."""
    asked = args.src_lang, args.tgt_lang
    return smt.read_bitext(*paths, languages=asked if any(asked) else languages, packed=True, **layout_options(args))


def read_entries(args: argparse.Namespace, path: str | None, languages: Languages) -> "smt.Bitext":
    """Reads a word list, in the direction of the text that it is for."""
    asked = args.src_lang or languages[0], args.tgt_lang or languages[1]
    options = {"encoding": args.encoding, "languages": asked, "columns": args.list_columns}
    return smt.read_word_list(path, **options) if path else smt.Bitext([], [])


def corpora_files(args: argparse.Namespace) -> list[str]:
    fits = bool(args.input or args.src) and len(args.src) == len(args.tgt)
    require(fits, "give the corpus as -i FILE, or as --src FILE --tgt FILE")
    return [*args.input, *args.src, *args.tgt]


def languages_of(corpora: Sequence["smt.Bitext"]) -> Languages:
    """Returns the first src language and the first tgt language that any of the corpora declares."""
    src = next(filter(None, (corpus.languages[0] for corpus in corpora)), None)
    tgt = next(filter(None, (corpus.languages[1] for corpus in corpora)), None)
    return src, tgt


def read_corpora(args: argparse.Namespace, languages: Languages = (None, None)) -> list["smt.Bitext"]:
    """Reads the corpora of `-i`, and then those of `--src` and `--tgt`."""
    corpora: list[smt.Bitext] = []
    for path in args.input:  # later files are read in the direction of the first
        corpora.append(read_pairs(args, path, languages=languages_of(corpora) if corpora else languages))
    has_a_file_of_pairs = args.input or getattr(args, "dev", None)
    for src, tgt in zip(args.src, args.tgt):
        if has_a_file_of_pairs:  # flags such as --columns are meant for that file
            asked = args.src_lang, args.tgt_lang
            corpora.append(smt.read_bitext(src, tgt, encoding=args.encoding, languages=asked, packed=True))
        else:
            corpora.append(read_pairs(args, src, tgt))
    return corpora


def read_joined(args: argparse.Namespace) -> "smt.Bitext":
    """Reads the corpora as one. Any that is in the other direction than the first is turned round."""
    from torch_smt.systems.input_checks import in_one_direction

    corpora = read_corpora(args)
    return smt.Bitext.joined(in_one_direction(corpora) if len(corpora) > 1 and args.check_inputs else corpora)


def read_corpus(args: argparse.Namespace) -> "smt.Bitext":
    return read_pairs(args, *corpus_files(args))


def _most_lines_have(separator: re.Pattern[str], lines: Sequence[str]) -> bool:
    filled = [line for line in lines[:_SAMPLED_LINES] if line.strip()]
    return len(filled) > 1 and sum(bool(separator.search(line)) for line in filled) > _MOSTLY * len(filled)


def _shows_pairs(lines: Sequence[str]) -> bool:
    """Tells whether a text's first lines are plainly those of a memory, a catalogue, records or `|||` pairs."""
    from torch_smt.formats.text_files import detect_format

    if _most_lines_have(_BARS, lines) or _most_lines_have(_RECORD, lines):
        return True
    start = "\n".join(lines[:_SAMPLED_LINES])
    return bool(_MEMORY_OR_CATALOG.search(start)) and detect_format(start, "", Layout("")) in MEMORY_FORMATS


def _plain_blocks(path: str, encoding: str | None, remedy: str, may_have_tabs: bool = False) -> Iterator[list[str]]:
    """Yields a text's lines in blocks, unless its name or its first block shows that they are not sentences."""
    name = display_name(path)
    check_plain_input(path)
    require(plain_suffix(path) not in SUFFIXES, f"{name}: is named as a file of pairs: {remedy}")
    for number, lines in enumerate(read_line_blocks(path, encoding)):
        if number == 0:
            require(not _shows_pairs(lines), f"{name}: seems to be a file of pairs: {remedy}")
            require(may_have_tabs or not _most_lines_have(_TAB, lines), f"{name}: seems to be a table: {remedy}")
        yield lines


def _holds_pairs(args: argparse.Namespace, path: str) -> bool:
    """Tells whether the flags, the name or the content say so. A pipe's content cannot be read twice."""
    if args.input_format or args.columns or is_folder(path) or plain_suffix(path) in (*SUFFIXES, ".xml"):
        return True
    if path == "-" or not Path(path).is_file():
        return False
    check_plain_input(path)
    return _shows_pairs(next(read_line_blocks(path, args.encoding), []))


def read_gaps(
    args: argparse.Namespace, path: str, side: str, languages: Languages = (None, None)
) -> Iterator[list[Gap]]:
    """Yields blocks of a text's lines, or of one side of a file of pairs, which is read as `train` reads it."""
    if args.input_format == PLAIN_LINES:
        blocks = read_line_blocks(path, args.encoding)
    elif not _holds_pairs(args, path):
        blocks = _plain_blocks(path, args.encoding, f"give its --input-format, or {PLAIN_LINES} if they are sentences")
    else:
        corpus = read_pairs(args, path, languages=languages)
        rows = enumerate(corpus.pairs(), 1)
        gaps = (Gap(number, getattr(pair, side), pair.context, id=pair.id) for number, pair in rows)
        while block := list(islice(gaps, _LINES_PER_BLOCK)):
            yield block
        return
    numbers = count(1)
    for lines in blocks:
        yield [Gap(next(numbers), line) for line in lines]
