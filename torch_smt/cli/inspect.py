"""`torch-smt inspect`"""

import argparse

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "inspect", "Show what made a model, or what it knows of words.", run)
    parser.add_argument("-m", "--model", required=True, metavar="M.pt")
    parser.add_argument(
        "words", nargs="*", metavar="WORD", help="src words or phrases; for a word model, tgt words too"
    )
    parser.add_argument("--limit", type=int, default=10, metavar="N", help="rows in each table (default: 10)")
    parser.add_argument("--tree", action="store_true", help="each WORD is a sentence: show how the system brackets it")
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> None:
    arguments.start(args, [args.model], [args.output or "-"])
    model = files.load_model(args, *files.MODEL_CLASSES)
    if args.tree:
        require(isinstance(model, smt.Translator) and bool(args.words), "--tree takes a translator and a sentence")
        parts = list(map(model.tree, args.words))
    elif hasattr(model, "describe"):
        parts = [model.describe(word, limit=args.limit) for word in args.words or [None]]
    else:
        kind = next(kind for kind, name in files.MODEL_CLASSES.items() if name == type(model).__name__)
        require(
            not args.words,
            f"{args.model}: words can be looked up in a translator or a glossary, and this is of kind {kind!r}",
        )
        parts = [f"kind\t{kind}\n{model.provenance}"]
    files.write_output(args.output, ["\n\n".join(parts)])
