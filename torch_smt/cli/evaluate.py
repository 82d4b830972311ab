"""`torch-smt evaluate`"""

import argparse
from itertools import chain

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "evaluate", "Score translations, a system, links or beads.", run)
    arguments.add_input(parser, "the output to score")
    arguments.add_output(parser)
    arguments.add_layout(parser)
    group = parser.add_argument_group("translations")
    group.add_argument(
        "--ref",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="one or more references: text, TMX, XLIFF or PO",
    )
    group.add_argument("--baseline", metavar="FILE", help="another system's output, for a paired significance test")
    group.add_argument("--pretokenized", action="store_true", help="BLEU does not split the text again")
    group.add_argument("-m", "--model", metavar="M.pt", help="translate --src, and tell search from model errors")
    group.add_argument("--src", metavar="FILE", help="the test set's src side")
    group.add_argument("--beam", type=int, metavar="N", help="with -m (default: as saved)")
    group = parser.add_argument_group("sentence alignments")
    group.add_argument("--beads", nargs="+", metavar="FILE", help="gold beads, then those found; for each document")
    group = parser.add_argument_group("word links")
    group.add_argument("--gold", metavar="FILE", help="gold links, as i-j and i?j lines or as NAACL rows")
    group.add_argument("--gold-base", type=int, choices=(0, 1), help="the first word's number (default: as it seems)")
    group.add_argument("--first-line", type=int, metavar="N", help="the line of a longer input where the gold starts")
    group.add_argument("--corpus", nargs="+", metavar="FILE", help="the aligned text, to check that links are in range")


def _score_links(args: argparse.Namespace) -> object:
    from torch_smt.metrics.alignment import check_ranges

    require(len(args.corpus or ()) <= 2, "--corpus takes one file of ||| lines, or a src and a tgt file")
    require(args.first_line is None or args.first_line >= 1, "--first-line counts from 1")
    gold = smt.read_links(args.gold, base=args.gold_base, encoding=args.encoding)
    links, name = smt.read_links(args.input, base=0, encoding=args.encoding).possible, display_name(args.input)
    first = args.first_line or 1
    # Empty lines at the gold's end stand for pairs only if the links end there too.
    while gold.possible and not gold.possible[-1] and first - 1 + len(gold.sure) != len(links):
        del gold.sure[-1], gold.possible[-1]
    rows = slice(first - 1, first - 1 + len(gold.sure))
    require(rows.stop <= len(links), f"{name} has {len(links):,} lines, but {args.gold} needs {rows.stop:,}")
    if args.first_line is None and rows.stop < len(links):
        log.warning(
            f"scoring the first {rows.stop:,} of {len(links):,} lines: set --first-line if the gold is elsewhere"
        )
    if args.corpus:
        corpus = smt.read_bitext(*args.corpus, encoding=args.encoding)
        require(len(corpus) == len(links), f"the corpus has {len(corpus):,} pairs, but {name} has {len(links):,} lines")
        check_ranges(links[rows], corpus[rows], name, first)
        check_ranges(gold.possible, corpus[rows], args.gold)
    scores = smt.score_links(links[rows], gold)
    if smt.score_links([{(j, i) for i, j in pair} for pair in links[rows]], gold).aer < scores.aer:
        log.warning("the links fit the gold better the other way round: src and tgt seem to be swapped")
    return scores


def _score_beads(args: argparse.Namespace) -> object:
    from torch_smt.metrics.beads import read_beads, score_beads

    paths = [*args.beads, args.input] if len(args.beads) == 1 else args.beads
    require(len(paths) % 2 == 0, "--beads takes a gold file and a found one for each document")
    beads = [read_beads(path, args.encoding) for path in paths]
    return score_beads(beads[1::2], beads[::2])


def _score_translations(args: argparse.Namespace) -> object:
    from torch_smt.corpus.bitext import check_same_length

    system = smt.load(args.model, device=args.device) if args.model else None

    def read(path: str, side: str) -> list[str]:
        blocks = files.read_gaps(args, path, side, system.languages if system else (None, None))
        return [gap.text for gap in chain.from_iterable(blocks)]

    lines = read(args.src, "src") if system else smt.read_lines(args.input, args.encoding)
    first, *others = references = [read(path, "tgt") for path in args.ref]
    for path, reference in zip(args.ref, references):
        check_same_length(lines, reference, display_name(args.src or args.input), display_name(path))
    if system:
        return smt.evaluate(system, smt.Bitext(lines, first), beam=args.beam, more_references=others)
    options = {"pretokenized": args.pretokenized, "more_references": others}
    results: list[object] = [smt.score_translations(lines, first, **options)]
    if args.baseline:
        results += smt.compare_translations(
            lines, files.read_like(args, args.baseline, lines, args.input), first, **options
        )
    return "\n".join(map(str, results))


def run(args: argparse.Namespace) -> None:
    asked = [
        score
        for flag, score in ((args.ref, _score_translations), (args.gold, _score_links), (args.beads, _score_beads))
        if flag
    ]
    require(len(asked) == 1, "give --ref for translations, --gold for word links, or --beads for sentences")
    require(bool(args.model) == bool(args.src), "-m and --src go together")
    require(not args.model or (args.input == "-" and args.ref), "-m takes --src and --ref, and no -i")
    require(not args.baseline or (args.ref and not args.model), "--baseline takes -i and --ref")
    arguments.start(
        args,
        [args.src or args.input, *args.ref, args.baseline, args.model, args.gold, *(args.corpus or args.beads or ())],
        [args.output or "-"],
    )
    files.write_output(args.output, [str(asked[0](args))])
