"""`torch-smt train`"""

import argparse

import torch_smt as smt
from torch_smt.cli import arguments
from torch_smt.core.errors import require
from torch_smt.systems.settings import MODELS, TrainSettings


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "train", "Train a translator on parallel text.", run)
    arguments.add_corpus(parser)
    parser.add_argument("--dev-src", metavar="FILE", help="src side of a dev set to tune the weights on")
    parser.add_argument("--dev-tgt", metavar="FILE", help="its tgt side")
    parser.add_argument(
        "--monolingual", nargs="+", default=[], metavar="FILE", help="more tgt text for the language model"
    )
    parser.add_argument("--model", choices=MODELS, default=MODELS[0], help=f"default: {MODELS[0]}")
    arguments.add_pretokenized(parser)
    parser.add_argument("-o", "--output", required=True, metavar="M.pt", help="the checkpoint to write")
    parser.add_argument("--cache", metavar="DIR", help="keep each stage there, so that a rerun resumes")
    arguments.add_settings(parser, TrainSettings())


def run(args: argparse.Namespace) -> None:
    settings = arguments.read_settings(args, TrainSettings())
    require(bool(args.dev_src) == bool(args.dev_tgt), "--dev-src and --dev-tgt go together")
    arguments.start(args, [*arguments.corpus_files(args), args.dev_src, args.dev_tgt, *args.monolingual], [args.output])
    system = smt.train(
        arguments.read_corpus(args),
        dev=smt.read_bitext(args.dev_src, args.dev_tgt, encoding=args.encoding) if args.dev_src else None,
        model=args.model,
        pretokenized=args.pretokenized,
        monolingual=[line for path in args.monolingual for line in smt.read_lines(path, args.encoding)],
        settings=settings,
        cache=args.cache,
        device=args.device,
    )
    system.save(args.output)
