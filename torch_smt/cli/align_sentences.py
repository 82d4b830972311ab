"""`torch-smt align-sentences`"""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.formats.pair import Languages
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import commit_outputs
from torch_smt.runtime.progress import log
from torch_smt.sentences.settings import FORMATS, METHODS
from torch_smt.text.cells import one_line
from torch_smt.text.lines import display_name

_WITHOUT_TEXT = ("beads", "ladder")
_TRACED = ("tsv", "csv", "jsonl", "tmx", "xliff")


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "align-sentences", "Turn translated documents into sentence pairs.", run)
    for side in ("src", "tgt"):
        parser.add_argument(f"--{side}", nargs="+", required=True, metavar="DOC", help="files in pairs, or one folder")
        parser.add_argument(f"--{side}-lang", metavar="CODE", help="the documents' language")
    parser.add_argument("--split", action="store_true", help="plain text is running text, not a sentence a line")
    parser.add_argument(
        "--method", choices=METHODS, default=METHODS[0], help="moore: the 2002 paper; length: its first pass"
    )
    arguments.add_word_list(parser, "--dictionary", "word pairs to start from")
    parser.add_argument("-m", "--model", metavar="A.pt", help="a saved word aligner to start from")
    about = "a pretrained encoder, as further evidence; a name is downloaded"
    parser.add_argument("--encoder", metavar="NAME_OR_FOLDER", help=about)
    parser.add_argument("--trace", action="store_true", help="write each pair's documents, and its places in them")
    parser.add_argument(
        "--format", choices=FORMATS, help="text: two line-aligned files (default: as the output's name says, or tsv)"
    )
    parser.add_argument(
        "--threshold", type=float, default=0.5, metavar="P", help="for all but beads and ladders (default: 0.5)"
    )
    parser.add_argument("-o", "--output", metavar="PATH", help="a file, or FOLDER/ for a file for each document")


def _outputs(args: argparse.Namespace, names: Sequence[str]) -> list[tuple[str | None, ...]]:
    """Returns the files that each src document's pairs go to. None is standard output."""
    endings = [f".{args.src_lang or 'src'}", f".{args.tgt_lang or 'tgt'}"] if args.format == "text" else [""]
    needs_own_files = args.format in _WITHOUT_TEXT and len(names) > 1
    makes_several = needs_own_files or args.format == "text"
    require(bool(args.output) or not makes_several, f"this needs -o: {args.format} makes several files")
    if not args.output:
        return [(None,)] * len(names)
    if not (needs_own_files or args.output.endswith(("/", "\\")) or Path(args.output).is_dir()):
        return [tuple(args.output + ending for ending in endings)] * len(names)
    require(len(set(names)) == len(names), f"{args.output}: two src files have one name, and so would their outputs")
    endings = [ending or f".{args.format}" for ending in endings]
    return [tuple(str(Path(args.output, name + ending)) for ending in endings) for name in names]


def _contents(
    args: argparse.Namespace, pairs: Sequence["smt.AlignedPair"], languages: Languages
) -> list[Iterable[str]]:
    from torch_smt.formats.writers import written_lines
    from torch_smt.sentences.alignment import ladder_lines

    if args.format == "beads":
        return [map(str, pairs[0].alignment.beads)]
    if args.format == "ladder":
        return [ladder_lines(pairs[0].alignment)]
    records = [record for pair in pairs for record in pair.records(args.threshold, languages, traced=args.trace)]
    if args.format == "text":
        return [[one_line(record.src) for record in records], [one_line(record.tgt) for record in records]]
    return [written_lines(lambda: records, args.format, languages)]


def run(args: argparse.Namespace) -> None:
    from torch_smt.formats.writers import output_format
    from torch_smt.sentences.files import Heaps

    # 1. Check the flags and the outputs before any work.
    require(0 <= args.threshold <= 1, f"the threshold must be from 0 to 1, not {args.threshold}")
    named_format = args.format or files.named_format(args.output, FORMATS[2:])
    args.format = output_format(args.output, named_format, FORMATS, FORMATS[0])
    require(not args.trace or args.format in _TRACED, f"--trace needs one of the formats {', '.join(_TRACED)}")
    heaps = Heaps.of(args.src, args.tgt)
    outputs = _outputs(args, heaps.names(0))
    inputs = [*map(str, heaps.src + heaps.tgt), args.dictionary, args.model]
    arguments.start(args, inputs, [path or "-" for paths in dict.fromkeys(outputs) for path in paths])
    if args.format in ("tmx", "xliff") and not (args.src_lang and args.tgt_lang):
        log.warning(f"give --src-lang and --tgt-lang: tools that read {args.format.upper()} need them")

    # 2. Align, and write each pair of documents where its src belongs.
    result = smt.align_files(
        args.src,
        args.tgt,
        languages=(args.src_lang, args.tgt_lang),
        encoding=args.encoding,
        split=args.split,
        method=args.method,
        dictionary=files.read_entries(args, args.dictionary, (None, None)),
        aligner=smt.Aligner.load(args.model, device=args.device) if args.model else None,
        encoder=args.encoder,
        device=args.device,
    )
    outputs_by_name = dict(zip(map(display_name, map(str, heaps.src)), outputs))
    pairs_by_outputs = defaultdict(list)
    for pair in result.pairs:
        pairs_by_outputs[outputs_by_name[pair.src.name]].append(pair)
    for paths, pairs in pairs_by_outputs.items():
        files.write_outputs(zip(paths, _contents(args, pairs, result.languages)))

    # 3. The rest of the work is kept, although the command fails.
    commit_outputs()
    unreadable = f"{len(result.unreadable):,} file(s) could not be read: {', '.join(result.unreadable)}"
    require(not result.unreadable, f"{unreadable}; the pairs of the others are written")
