"""`torch-smt lm train`, `score` and `unscramble`"""

import argparse

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.lm.settings import LanguageModelSettings
from torch_smt.runtime.errors import LineError, SmtError
from torch_smt.text.lines import display_name


def register(commands: arguments.Commands) -> None:
    actions = commands.add_parser("lm", help="Train and use n-gram models of tokenised text.").add_subparsers(
        title="actions", metavar="ACTION", required=True
    )
    parser = arguments.add_command(actions, "train", "Estimate a model.", train)
    parser.add_argument("-i", "--input", nargs="+", default=["-"], metavar="FILE", help="default: standard input")
    parser.add_argument("-o", "--output", required=True, metavar="LM", help="LM.pt, LM.arpa or LM.arpa.gz")
    arguments.add_memory(parser)
    arguments.add_settings(parser, LanguageModelSettings())
    scoring = arguments.add_command(actions, "score", "Print each line's log10 probability.", score)
    scoring.add_argument("--perplexity", action="store_true", help="print only the perplexity of the whole text")
    ordering = arguments.add_command(
        actions, "unscramble", "Put each line's words in their likeliest order.", unscramble
    )
    ordering.add_argument("--beam", type=int, default=200, metavar="N", help="for lines over 10 words (default: 200)")
    for parser in (scoring, ordering):
        parser.add_argument("-m", "--model", required=True, metavar="LM", help="an ARPA file or a checkpoint")
        arguments.add_input(parser, "tokenised text")
        arguments.add_output(parser)


def train(args: argparse.Namespace) -> None:
    settings = arguments.read_settings(args, LanguageModelSettings())
    arguments.start(args, args.input, [args.output])
    lines = files.read_texts(args, args.input)
    smt.LanguageModel.train(lines, settings, device=args.device).save(args.output)


def _open(args: argparse.Namespace) -> tuple["smt.LanguageModel", list[str]]:
    arguments.start(args, [args.model, args.input], [args.output or "-"])
    lines = smt.read_lines(args.input, args.encoding)
    return smt.LanguageModel.load(args.model, device=args.device, encoding=args.encoding), lines


def score(args: argparse.Namespace) -> None:
    model, lines = _open(args)
    figures = [model.perplexity(lines)] if args.perplexity else model.score(lines)
    files.write_output(args.output, (f"{figure:.4f}" for figure in figures))


def unscramble(args: argparse.Namespace) -> None:
    model, lines = _open(args)
    try:
        arranged = smt.unscramble(model, lines, beam=args.beam)
    except LineError as error:
        raise SmtError(f"{display_name(args.input)}, {error}") from None
    files.write_output(args.output, arranged)
