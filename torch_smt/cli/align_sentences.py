"""`torch-smt align-sentences`"""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log
from torch_smt.sentences.pairing import pair_files
from torch_smt.sentences.settings import FORMATS, METHODS
from torch_smt.text.cells import one_line


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "align-sentences", "Turn translated documents into sentence pairs.", run)
    for side in ("src", "tgt"):
        parser.add_argument(f"--{side}", nargs="+", required=True, metavar="DOC", help="files, or one folder")
        parser.add_argument(f"--{side}-lang", metavar="CODE", help="for --split, tmx and the names of text files")
    parser.add_argument("--split", action="store_true", help="the documents are running text, not a sentence a line")
    parser.add_argument(
        "--method", choices=METHODS, default=METHODS[0], help="moore: the 2002 paper; length: its first pass"
    )
    arguments.add_word_list(parser, "--dictionary", "word pairs to start from")
    parser.add_argument("-m", "--model", metavar="A.pt", help="a saved word aligner to start from")
    parser.add_argument(
        "--format", choices=FORMATS, help="text: two line-aligned files (default: as the output's name says, or tsv)"
    )
    parser.add_argument(
        "--threshold", type=float, default=0.5, metavar="P", help="for all but beads and ladders (default: 0.5)"
    )
    parser.add_argument("-o", "--output", metavar="PATH", help="a file, or FOLDER/ for a file for each document")


def _destinations(args: argparse.Namespace, names: Sequence[str]) -> list[tuple[slice, Sequence[str | None]]]:
    """Which documents go to which files."""
    endings = [f".{args.src_lang or 'src'}", f".{args.tgt_lang or 'tgt'}"] if args.format == "text" else [""]
    apart = args.format in ("beads", "ladder") and len(names) > 1
    require(
        bool(args.output) or not (apart or args.format == "text"), f"this needs -o: {args.format} makes several files"
    )
    if not args.output or not (apart or args.output.endswith(("/", "\\")) or Path(args.output).is_dir()):
        return [(slice(None), [args.output and args.output + ending for ending in endings])]
    return [
        (slice(n, n + 1), [str(Path(args.output, name + (ending or f".{args.format}"))) for ending in endings])
        for n, name in enumerate(names)
    ]


def _contents(args: argparse.Namespace, documents: Sequence["smt.DocumentAlignment"]) -> list[Iterable[str]]:
    from torch_smt.formats.writers import pair_lines
    from torch_smt.sentences.api import ladder_lines

    if args.format in ("beads", "ladder"):
        return [map(str, documents[0].beads) if args.format == "beads" else ladder_lines(documents[0])]
    pairs = [pair for document in documents for pair in document.pairs(args.threshold)]
    if args.format == "text":
        return [[one_line(src) for src, _, _ in pairs], [one_line(tgt) for _, tgt, _ in pairs]]
    return [pair_lines(pairs, args.format, (args.src_lang, args.tgt_lang), has_probabilities=True)]


def run(args: argparse.Namespace) -> None:
    from torch_smt.formats.writers import output_format

    def read(path: str, language: str | None) -> list[str]:
        lines = smt.read_lines(path, args.encoding)
        return smt.split_sentences(lines, language or "en") if args.split else lines

    require(0 <= args.threshold <= 1, f"the threshold must be from 0 to 1, not {args.threshold}")
    args.format = output_format(
        args.output, args.format or files.named_format(args.output, FORMATS[2:]), FORMATS, FORMATS[0]
    )
    smt.configure(quiet=args.quiet)
    pairs = pair_files(args.src, args.tgt)
    destinations = _destinations(args, [name for name, _, _ in pairs])
    inputs = [*(path for _, *paths in pairs for path in paths), args.dictionary, args.model]
    arguments.start(args, inputs, [path or "-" for _, paths in destinations for path in paths])
    if args.format in ("tmx", "xliff") and not (args.src_lang and args.tgt_lang):
        log.warning(f"give --src-lang and --tgt-lang: tools that read {args.format.upper()} need them")
    documents = smt.align_documents(
        [(read(src, args.src_lang), read(tgt, args.tgt_lang)) for _, src, tgt in pairs],
        method=args.method,
        dictionary=files.read_entries(args, args.dictionary, (None, None)),
        aligner=smt.Aligner.load(args.model, device=args.device) if args.model else None,
        names=[f"{src} and {tgt}" for _, src, tgt in pairs],
        device=args.device,
    )
    for chosen, paths in destinations:
        files.write_outputs(zip(paths, _contents(args, documents[chosen])))
