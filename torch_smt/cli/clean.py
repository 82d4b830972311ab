"""`torch-smt clean`"""

import argparse
from collections import Counter
from collections.abc import Iterable

import torch_smt as smt
from torch_smt.align.settings import CleanSettings
from torch_smt.cli import arguments, files
from torch_smt.formats.writers import pair_lines
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.text.cells import one_line

FORMATS = ("bars", "tsv", "csv", "jsonl", "tmx")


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


def run(args: argparse.Namespace) -> None:
    settings, named = arguments.read_settings(args, CleanSettings()), plain_suffix(args.output or "")[1:]
    require(bool(args.out_src) == bool(args.out_tgt), "--out-src and --out-tgt go together")
    require(not (args.out_src and (args.output or args.format)), "give -o and --format, or --out-src and --out-tgt")
    require(
        bool(args.format) or named not in ("po", "xlf", "xliff"),
        f"cannot write {named}: choose among {', '.join(FORMATS)}",
    )
    arguments.start(args, files.corpus_files(args), [args.output, args.out_src, args.out_tgt, args.dropped])
    corpus = files.read_corpus(args)
    bad = smt.find_bad_pairs(corpus, settings, pretokenized=args.pretokenized, device=args.device)
    contents: list[tuple[str | None, Iterable[str]]] = []
    if args.out_src:
        for path, side in ((args.out_src, corpus.src), (args.out_tgt, corpus.tgt)):
            contents.append((path, (line for row, line in enumerate(side) if row not in bad)))
    else:
        kept = (pair for row, pair in enumerate(corpus) if row not in bad)
        contents.append(
            (args.output, pair_lines(kept, args.format or (named if named in FORMATS else "bars"), corpus.languages))
        )
    if args.dropped:
        rows = ((str(row + 1), reason, corpus.src[row], corpus.tgt[row]) for row, reason in bad.items())
        contents.append((args.dropped, ("\t".join(map(one_line, cells)) for cells in rows)))
    files.write_outputs(contents)
    reasons = "".join(f"; {reason}: {count:,}" for reason, count in Counter(bad.values()).most_common())
    (log.warning if bad else log.info)(f"kept {len(corpus) - len(bad):,} of {len(corpus):,} pairs{reasons}")
