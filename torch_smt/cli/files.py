"""Reading and writing the files that flags name."""

import argparse
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from typing import Any

import torch_smt as smt
from torch_smt.formats.documents.document import Gap
from torch_smt.formats.layout import SUFFIXES, TEXT_TABLE_FORMATS, Languages, check_plain_input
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
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name, read_line_blocks

MODEL_CLASSES = {
    "EM": "EM",
    "aligner": "Aligner",
    "phrase aligner": "PhraseAligner",
    "contextual glossary": "ContextualGlossary",
    "language model": "LanguageModel",
}
_LINES_PER_BLOCK = 10_000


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
    from torch_smt.text.packed import PackedLines

    return PackedLines(line for path in paths for block in read_line_blocks(path, args.encoding) for line in block)


def read_like(args: argparse.Namespace, path: str, lines: Sequence[str], name: str) -> list[str]:
    """A file that must have a line for each of `lines`, which are from the file `name`."""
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
    """The one of those that an output's name says."""
    suffix = plain_suffix(path or "")
    return next((format for format in formats if format in (suffix[1:], SUFFIXES.get(suffix))), None)


def load_model(args: argparse.Namespace, *others: str) -> Any:
    """A translator, or a model of one of those other kinds."""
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
    """`languages` stand in for those that no flag gives."""
    asked = args.src_lang, args.tgt_lang
    return smt.read_bitext(*paths, languages=asked if any(asked) else languages, packed=True, **layout_options(args))


def read_entries(args: argparse.Namespace, path: str | None, languages: Languages) -> "smt.Bitext":
    """A word list, in the direction of the text that it is for."""
    asked = args.src_lang or languages[0], args.tgt_lang or languages[1]
    options = {"encoding": args.encoding, "languages": asked, "columns": args.list_columns}
    return smt.read_word_list(path, **options) if path else smt.Bitext([], [])


def corpora_files(args: argparse.Namespace) -> list[str]:
    fits = bool(args.input or args.src) and len(args.src) == len(args.tgt)
    require(fits, "give the corpus as -i FILE, or as --src FILE --tgt FILE")
    return [*args.input, *args.src, *args.tgt]


def languages_of(corpora: Sequence["smt.Bitext"]) -> Languages:
    src, tgt = (next((corpus.languages[side] for corpus in corpora if corpus.languages[side]), None) for side in (0, 1))
    return src, tgt


def read_corpora(args: argparse.Namespace, languages: Languages = (None, None)) -> list["smt.Bitext"]:
    corpora: list[smt.Bitext] = []
    for path in args.input:  # later files are read in the direction of the first
        corpora.append(read_pairs(args, path, languages=languages_of(corpora) if corpora else languages))
    for src, tgt in zip(args.src, args.tgt):
        if args.input or getattr(args, "dev", None):  # then the flags for a file of pairs are meant for those
            corpora.append(
                smt.read_bitext(src, tgt, encoding=args.encoding, languages=(args.src_lang, args.tgt_lang), packed=True)
            )
        else:
            corpora.append(read_pairs(args, src, tgt))
    return corpora


def read_corpus(args: argparse.Namespace) -> "smt.Bitext":
    return read_pairs(args, *corpus_files(args))


def _plain_blocks(path: str, encoding: str | None) -> Iterator[list[str]]:
    for number, lines in enumerate(read_line_blocks(path, encoding)):
        if not number and (plain_suffix(path) in SUFFIXES or lines[0].startswith(("<?xml", "<tmx", "<xliff"))):
            log.warning(f"{display_name(path)}: read as plain lines; if it holds pairs, give --input-format")
        yield lines


def read_gaps(
    args: argparse.Namespace, path: str, side: str, languages: Languages = (None, None)
) -> Iterator[list[Gap]]:
    """Blocks of a text's lines, or of one side of a file of pairs. A text table is lines unless a flag says not."""
    if not args.input_format:
        check_plain_input(path)
    named = SUFFIXES.get(plain_suffix(path))
    is_structured = named not in (None, *TEXT_TABLE_FORMATS) or plain_suffix(path) in (".json", ".xml")
    if not (args.input_format or args.columns or is_folder(path) or is_structured):
        numbers = count(1)
        return ([Gap(next(numbers), line) for line in lines] for lines in _plain_blocks(path, args.encoding))
    corpus = read_pairs(args, path, languages=languages)
    contexts = (pair.context for pair in corpus.pairs())
    gaps = map(Gap, count(1), getattr(corpus, side), contexts)
    return iter(lambda: list(islice(gaps, _LINES_PER_BLOCK)), [])
