"""Reading and writing the files that flags name."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch_smt as smt
from torch_smt.formats.layout import SUFFIXES, Languages
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath, atomic_output, is_stream, plain_suffix, write_lines
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name, read_line_blocks

MODEL_CLASSES = {
    "aligner": "Aligner",
    "phrase aligner": "PhraseAligner",
    "contextual glossary": "ContextualGlossary",
    "language model": "LanguageModel",
}
_LINES_PER_BLOCK = 10_000


@contextmanager
def resuming(args: argparse.Namespace, output: str | None) -> Iterator[str | None]:
    """The folder from which a rerun resumes. One that was not asked for goes once the output is written."""
    from torch_smt.runtime.stages import remove_stages

    automatic = not args.cache and output not in (None, "-") and not is_stream(Path(output or ""))
    folder = f"{output}.stages" if automatic else args.cache
    require(not folder or Path(folder).is_dir() or not Path(folder).exists(), f"{folder}: is not a folder")
    yield folder
    if automatic and not args.rank:
        remove_stages(folder)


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
    contents: Iterable[tuple[FilePath | None, Iterable[str]]], save: Callable[[], None] | None = None
) -> None:
    """No file is replaced unless all can be written, and `save` succeeds."""
    with ExitStack() as outputs:
        for path, lines in contents:
            stream = outputs.enter_context(atomic_output(path))
            write_lines(stream, lines)
            stream.flush()
        if save:
            save()


def write_output(path: FilePath | None, lines: Iterable[str]) -> None:
    write_outputs([(path, lines)])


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


def read_pairs(args: argparse.Namespace, *paths: str, languages: Languages = (None, None)) -> "smt.Bitext":
    """`languages` stand in for those that no flag gives."""
    asked = args.src_lang, args.tgt_lang
    layout = {"format": args.input_format, "columns": args.columns, "header": args.header}
    languages = asked if any(asked) else languages
    return smt.read_bitext(*paths, encoding=args.encoding, languages=languages, packed=True, **layout)


def read_corpus(args: argparse.Namespace) -> "smt.Bitext":
    return read_pairs(args, *corpus_files(args))


def _plain_blocks(path: str, encoding: str | None) -> Iterator[list[str]]:
    for number, lines in enumerate(read_line_blocks(path, encoding)):
        if not number and (plain_suffix(path) in SUFFIXES or lines[0].startswith(("<?xml", "<tmx", "<xliff"))):
            log.warning(f"{display_name(path)}: read as plain lines; if it holds pairs, give --input-format")
        yield lines


def read_side(
    args: argparse.Namespace, path: str, side: str, languages: Languages = (None, None)
) -> Iterable[list[str]]:
    """Blocks of a text's lines, or of one side of a translation memory. A table is text unless a flag says not."""
    if not (args.input_format or args.columns or SUFFIXES.get(plain_suffix(path)) in ("tmx", "xliff", "po")):
        return _plain_blocks(path, args.encoding)
    lines = getattr(read_pairs(args, path, languages=languages), side)
    return (lines[start : start + _LINES_PER_BLOCK] for start in range(0, len(lines), _LINES_PER_BLOCK))
