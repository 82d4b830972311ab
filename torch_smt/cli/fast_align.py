"""`torch-smt fast-align`: fast_align's flags and line format, over this package's aligner."""

import argparse
import math

import torch_smt as smt
from torch_smt.align.settings import AlignSettings
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import atomic_output


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "fast-align", "Align in one direction, with fast_align's flags.", run)
    parser.add_argument("-i", "--input", required=True, metavar="FILE", help="'src ||| tgt' lines")
    parser.add_argument("-r", "--reverse", action="store_true", help="link each src word once, not each tgt word")
    parser.add_argument("-I", "--iterations", type=int, default=5, metavar="N", help="passes in all (default: 5)")
    parser.add_argument("-s", dest="scores", action="store_true", help="add ' ||| ' and each pair's log probability")
    parser.add_argument(
        "-p", "--conditional_probabilities", dest="table", metavar="FILE", help="write the lexical table"
    )
    arguments.add_memory(parser)
    for flags in (("-d", "--favor_diagonal"), ("-o", "--optimize_tension"), ("-v", "--variational_bayes")):
        parser.add_argument(*flags, action="store_true", help="accepted; the model always does as much")


def run(args: argparse.Namespace) -> None:
    from torch_smt.align.formats import write_links

    require(args.iterations >= 1, f"-I must be at least 1, not {args.iterations}")
    arguments.start(args, [args.input], [args.table])
    diagonal = min(args.iterations // 2, AlignSettings().diagonal_passes)
    settings = AlignSettings(diagonal_passes=diagonal, hmm_passes=args.iterations - diagonal, link_rule=False)
    aligner = smt.Aligner(settings, device=args.device)
    alignments = aligner.train(smt.read_bitext(args.input, encoding=args.encoding, packed=True))
    scores = alignments.corpus_links.log_likelihoods[int(not args.reverse)] if args.scores else None
    if args.table:
        entries = aligner.translations(reverse=args.reverse)
        files.write_output(
            args.table,
            (f"{conditioning}\t{generated}\t{math.log(share):g}" for conditioning, generated, share in entries),
        )
    with atomic_output(None) as stream:
        write_links(stream, alignments.of_kind("reverse" if args.reverse else "forward"), scores=scores)
