"""`torch-smt lm train`, `score` and `unscramble`"""

import argparse
from collections.abc import Sequence

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.lm.settings import LanguageModelSettings
from torch_smt.runtime.errors import LineError, SmtError, require
from torch_smt.text.lines import display_name


def register(commands: arguments.Commands) -> None:
    lm = commands.add_parser("lm", help="Train and use n-gram models of tokenised text.")
    actions = lm.add_subparsers(title="actions", metavar="ACTION", required=True)

    training = arguments.add_command(actions, "train", "Estimate a model.", train)
    training.add_argument("-i", "--input", nargs="+", default=["-"], metavar="FILE", help="default: standard input")
    training.add_argument("-o", "--output", required=True, metavar="LM", help="LM.pt, LM.arpa or LM.arpa.gz")
    arguments.add_memory(training)
    arguments.add_settings(training, LanguageModelSettings())

    scoring = arguments.add_command(actions, "score", "Print each line's log10 probability.", score)
    scoring.add_argument("--perplexity", action="store_true", help="print only the perplexity of the whole text")

    about = "Put each line's words in their likeliest order."
    ordering = arguments.add_command(actions, "unscramble", about, unscramble)
    ordering.add_argument("--beam", type=int, default=200, metavar="N", help="for lines over 10 words (default: 200)")

    for parser in (scoring, ordering):
        parser.add_argument("-m", "--model", required=True, metavar="LM", help="an ARPA file or a checkpoint")
        arguments.add_input(parser, "text like that which the model was trained on")
        arguments.add_pretokenized(parser)
        arguments.add_output(parser)


def train(args: argparse.Namespace) -> None:
    settings = arguments.read_settings(args, LanguageModelSettings())
    arguments.start(args, args.input, [args.output])
    lines = files.read_texts(args, args.input)
    smt.LanguageModel.train(lines, settings, device=args.device).save(args.output)


def _open(args: argparse.Namespace, may_tokenize: bool) -> tuple["smt.LanguageModel", Sequence[str]]:
    """Returns the model, and the input in the model's tokens."""
    from torch_smt.systems.given_lm import load_with_tokenizer, spelled_for
    from torch_smt.text.unsplit import check_tokenized
    from torch_smt.text.vocabulary import split_tokens

    arguments.start(args, [args.model, args.input], [args.output or "-"])
    lines = files.read_texts(args, [args.input])
    model, tokenizer = load_with_tokenizer(args.model, args.device, args.encoding)
    if args.pretokenized:
        return model, lines
    if tokenizer.pretokenized:
        check_tokenized(lines, model.vocabulary, display_name(args.input))
        return model, lines

    require(
        may_tokenize,
        f"{args.model}: is a translator of raw text, whose tokens are not the words between spaces; "
        "give --pretokenized if the lines are in its tokens, or use a model from lm train",
    )
    tokenized = tokenizer.tokenize(lines)
    return model, [" ".join(spelled_for(model, token) for token in split_tokens(line)) for line in tokenized]


def score(args: argparse.Namespace) -> None:
    model, lines = _open(args, may_tokenize=True)
    figures = [model.perplexity(lines)] if args.perplexity else model.score(lines)
    files.write_output(args.output, (f"{figure:.4f}" for figure in figures))


def unscramble(args: argparse.Namespace) -> None:
    model, lines = _open(args, may_tokenize=False)
    try:
        arranged = smt.unscramble(model, lines, beam=args.beam)
    except LineError as error:
        raise SmtError(f"{display_name(args.input)}, {error}") from None
    files.write_output(args.output, arranged)
