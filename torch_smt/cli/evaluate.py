"""`torch-smt evaluate`"""

import argparse

import torch_smt as smt
from torch_smt.cli import arguments
from torch_smt.core.errors import require


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "evaluate", "Score translations, or a system on a test set.", run)
    arguments.add_input(parser, "the output to score")
    parser.add_argument("--ref", required=True, metavar="FILE", help="reference translations")
    parser.add_argument("--pretokenized", action="store_true", help="BLEU does not split the text again")
    parser.add_argument("-m", "--model", metavar="M.pt", help="translate --src, and tell search from model errors")
    parser.add_argument("--src", metavar="FILE", help="the test set's src side")
    parser.add_argument("--beam", type=int, metavar="N", help="with -m (default: as saved)")
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> None:
    require(bool(args.model) == bool(args.src), "-m and --src go together")
    require(not args.model or args.input == "-", "give either -i, or -m with --src")
    given = args.src or args.input
    arguments.start(args, [given, args.ref, args.model], [args.output])
    pairs = smt.read_bitext(given, args.ref, encoding=args.encoding)
    if args.model:
        result: object = smt.evaluate(smt.load(args.model, device=args.device), pairs, beam=args.beam)
    else:
        result = smt.score_translations(pairs.src, pairs.tgt, pretokenized=args.pretokenized)
    arguments.write_output(args.output, [str(result)])
