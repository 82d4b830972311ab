"""`torch-smt train`"""

import argparse

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log
from torch_smt.systems.settings import MODELS, TrainSettings


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "train", "Train a translator on parallel text.", run)
    arguments.add_corpus(parser)
    parser.add_argument("--dev", metavar="FILE", help="a dev set to tune the weights on, in one file")
    parser.add_argument("--dev-src", metavar="FILE", help="or its src side")
    parser.add_argument("--dev-tgt", metavar="FILE", help="its tgt side")
    parser.add_argument(
        "--monolingual", nargs="+", default=[], metavar="FILE", help="more tgt text for the language model"
    )
    parser.add_argument("--model", choices=MODELS, default=MODELS[0], help=f"default: {MODELS[0]}")
    arguments.add_pretokenized(parser)
    parser.add_argument("-o", "--output", required=True, metavar="M.pt", help="the checkpoint to write")
    arguments.add_cache(parser)
    arguments.add_memory(parser)
    parser.set_defaults(shared=True)
    arguments.add_settings(parser, TrainSettings())


def run(args: argparse.Namespace) -> None:
    settings = arguments.read_settings(args, TrainSettings())
    require(bool(args.dev_src) == bool(args.dev_tgt), "--dev-src and --dev-tgt go together")
    require(not (args.dev and args.dev_src), "give the dev set as --dev, or as --dev-src and --dev-tgt")
    inputs = [*files.corpus_files(args), args.dev, args.dev_src, args.dev_tgt, *args.monolingual]
    arguments.start(args, inputs, [args.output])
    if args.memory and args.model != "phrase":
        log.warning(f"--memory bounds only some of the {args.model} model's training")
    corpus, dev = files.read_corpus(args), None
    if args.dev_src:
        dev = smt.read_bitext(args.dev_src, args.dev_tgt, encoding=args.encoding)
    elif args.dev:
        dev = files.read_pairs(args, args.dev, languages=corpus.languages)
    with files.resuming(args, args.output) as cache:
        system = smt.train(
            corpus,
            dev=dev,
            model=args.model,
            pretokenized=args.pretokenized,
            monolingual=files.read_texts(args, args.monolingual),
            settings=settings,
            cache=cache,
            device=args.device,
        )
        if not args.rank:
            system.save(args.output)
