"""`torch-smt clean`"""

import argparse
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

import torch_smt as smt
from torch_smt.align.settings import CleanSettings
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import plain_suffix
from torch_smt.runtime.progress import log

FORMATS = ("bars", "tsv", "csv", "jsonl", "tmx", "xliff", "po")
_WHOLE = ("tmx", "xliff", "po")


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "clean", "Drop duplicates, and pairs that are not translations.", run)
    arguments.add_corpus(parser)
    arguments.add_pretokenized(parser)
    arguments.add_output(parser)
    parser.add_argument("--format", choices=FORMATS, help="default: as the output's name says, or bars")
    parser.add_argument("--out-src", metavar="FILE", help="or write two line-aligned files: the src side")
    parser.add_argument("--out-tgt", metavar="FILE", help="and the tgt side")
    parser.add_argument("--dropped", metavar="FILE", help="write each dropped pair's number, reason, src and tgt")
    arguments.add_memory(parser)
    arguments.add_settings(parser, CleanSettings())


def _given_back(args: argparse.Namespace, format: str, bad: Collection[int]) -> bytes | None:
    """The input itself without those pairs, if it is a memory or catalogue in that format."""
    from torch_smt.formats.documents.opening import read_saved, without_pairs
    from torch_smt.formats.layout import Layout
    from torch_smt.formats.pair_files import binary_start
    from torch_smt.formats.text_files import detect_format

    if format not in _WHOLE or not args.input or not Path(args.input).is_file() or binary_start(args.input):
        return None
    saved, layout = (
        read_saved(args.input, args.encoding),
        Layout(args.input, (args.src_lang, args.tgt_lang), is_quiet=True),
    )
    given = args.input_format or detect_format(saved.text[: 2**16], plain_suffix(args.input), layout)
    return without_pairs(saved, layout, format, bad) if given == format else None


def run(args: argparse.Namespace) -> None:
    from torch_smt.formats.writers import output_format, pair_lines, table_lines

    settings, format = (
        arguments.read_settings(args, CleanSettings()),
        output_format(args.output, args.format, FORMATS, "bars"),
    )
    require(bool(args.out_src) == bool(args.out_tgt), "--out-src and --out-tgt go together")
    require(not (args.out_src and (args.output or args.format)), "give -o and --format, or --out-src and --out-tgt")
    arguments.start(args, files.corpus_files(args), [args.out_src or args.output or "-", args.out_tgt, args.dropped])
    corpus = files.read_corpus(args)
    bad = smt.find_bad_pairs(corpus, settings, pretokenized=args.pretokenized, device=args.device)
    contents: list[tuple[str | None, Iterable[str] | bytes]] = []
    if args.out_src:
        for path, side in ((args.out_src, corpus.src), (args.out_tgt, corpus.tgt)):
            contents.append((path, (line for row, line in enumerate(side) if row not in bad)))
    elif (whole := _given_back(args, format, bad)) is not None:
        contents.append((args.output, whole))
    else:
        require(format != "po", f"{args.output}: only a PO file can be given back as one")
        if format in _WHOLE and any(corpus.originals or ()):
            log.warning("the pairs lose their codes and metadata: only one named file of the same format keeps them")
        kept = (pair for row, pair in enumerate(corpus) if row not in bad)
        contents.append((args.output, pair_lines(kept, format, corpus.languages)))
    if args.dropped:
        rows = ((row + 1, reason, corpus.src[row], corpus.tgt[row]) for row, reason in bad.items())
        contents.append((args.dropped, table_lines(args.dropped, ("pair", "reason", "src", "tgt"), rows)))
    files.write_outputs(contents)
    reasons = "".join(f"; {reason}: {count:,}" for reason, count in Counter(bad.values()).most_common())
    (log.warning if bad else log.info)(f"kept {len(corpus) - len(bad):,} of {len(corpus):,} pairs{reasons}")
