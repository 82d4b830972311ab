"""`torch-smt lm train`, `score` and `unscramble`"""

import argparse
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.lm.settings import LanguageModelSettings
from torch_smt.runtime.errors import LineError, SmtError, require
from torch_smt.text.cells import json_line
from torch_smt.text.lines import display_name

if TYPE_CHECKING:
    from torch_smt.runtime.device import Job


def register(commands: arguments.Commands) -> None:
    lm = commands.add_parser("lm", help="Train and use n-gram models of tokenised text.")
    actions = lm.add_subparsers(title="actions", metavar="ACTION", required=True)

    training = arguments.add_command(actions, "train", "Estimate a model.", train)
    training.add_argument("-i", "--input", nargs="+", default=["-"], metavar="FILE", help="default: standard input")
    training.add_argument("-o", "--output", required=True, metavar="LM", help="LM.pt, LM.arpa or LM.arpa.gz")
    about = "drop the n-grams seen at most N times; one N for each order, the last serving the rest, such as 0 0 1"
    training.add_argument("--prune", type=int, nargs="+", default=[], metavar="N", help=about)
    arguments.add_memory(training)
    arguments.add_settings(training, LanguageModelSettings())

    scoring = arguments.add_command(actions, "score", "Print each line's log10 probability.", score)
    scoring.add_argument("--perplexity", action="store_true", help="print only the perplexity of the whole text")
    scoring.add_argument("--words", action="store_true", help="print a JSON object a line, with each word's score")
    scoring.add_argument("--no-bos", dest="bos", action="store_false", help="the lines do not start sentences")
    scoring.add_argument("--no-eos", dest="eos", action="store_false", help="the lines do not end sentences")

    about = "Put each line's words in their likeliest order."
    ordering = arguments.add_command(actions, "unscramble", about, unscramble)
    ordering.add_argument("--beam", type=int, default=200, metavar="N", help="for lines over 10 words (default: 200)")

    for parser in (scoring, ordering):
        parser.add_argument("-m", "--model", required=True, metavar="LM", help="an ARPA file or a checkpoint")
        arguments.add_input(parser, "text like that which the model was trained on")
        arguments.add_pretokenized(parser)
        arguments.add_output(parser)


def train(args: argparse.Namespace) -> None:
    from torch_smt.lm.pruning import pruning_thresholds

    settings = arguments.read_settings(args, LanguageModelSettings())
    prune = pruning_thresholds(args.prune, settings.order)
    arguments.start(args, args.input, [args.output])
    lines = files.read_texts(args, args.input)
    smt.LanguageModel.train(lines, settings, prune=prune, device=args.device).save(args.output)


def _open(args: argparse.Namespace, job: "Job", may_tokenize: bool) -> tuple["smt.LanguageModel", Sequence[str]]:
    """Returns the model, and the input in the model's tokens."""
    from torch_smt.runtime.device import characters_in, device_for
    from torch_smt.systems.given_lm import load_with_tokenizer, spelled_for
    from torch_smt.text.unsplit import check_tokenized
    from torch_smt.text.vocabulary import split_tokens

    arguments.start(args, [args.model, args.input], [args.output or "-"], job)
    lines = files.read_texts(args, [args.input])
    device = device_for(args.device, characters_in(lines), job)  # only now is a pipe's size known
    model, tokenizer = load_with_tokenizer(args.model, device, args.encoding)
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


def _word_score_lines(model: "smt.LanguageModel", lines: Sequence[str], bos: bool, eos: bool) -> Iterator[str]:
    """Yields a JSON object for each line."""
    from torch_smt.corpus.sentence_marks import without_sentence_marks
    from torch_smt.text.vocabulary import split_tokens

    lines = without_sentence_marks(lines)
    end = ["</s>"] if eos else []
    for line, scores in zip(lines, model.word_scores(lines, bos, eos)):
        record = {
            "score": round(math.fsum(word.log10_probability for word in scores), 4),
            "words": split_tokens(line) + end,
            "scores": [round(word.log10_probability, 4) for word in scores],
            "ngram_lengths": [word.ngram_length for word in scores],
            "oov": [word.oov for word in scores],
        }
        yield json_line(record)


def score(args: argparse.Namespace) -> None:
    require(not (args.words and args.perplexity), "give either --words or --perplexity")
    model, lines = _open(args, "aligning", may_tokenize=True)
    if args.words:
        files.write_output(args.output, _word_score_lines(model, lines, args.bos, args.eos))
        return
    if args.perplexity:
        figures = [model.perplexity(lines, bos=args.bos, eos=args.eos)]
    else:
        figures = model.score(lines, bos=args.bos, eos=args.eos)
    files.write_output(args.output, (f"{figure:.4f}" for figure in figures))


def unscramble(args: argparse.Namespace) -> None:
    model, lines = _open(args, "translating", may_tokenize=False)
    try:
        arranged = smt.unscramble(model, lines, beam=args.beam)
    except LineError as error:
        raise SmtError(f"{display_name(args.input)}, {error}") from None
    files.write_output(args.output, arranged)
