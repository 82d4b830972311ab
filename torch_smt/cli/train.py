"""`torch-smt train`"""

import argparse

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import LineError, SmtError, require
from torch_smt.runtime.progress import log
from torch_smt.systems.settings import MODELS, PRESETS, TrainSettings


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "train", "Train a translator on parallel text.", run)
    arguments.add_corpus(parser, several=True)
    parser.add_argument(
        "--weights", nargs="+", type=float, metavar="W", help="one for each corpus: those of -i, then those of --src"
    )
    parser.add_argument("--dev", metavar="FILE", help="a dev set to tune the weights on, in one file")
    parser.add_argument("--dev-src", metavar="FILE", help="or its src side")
    parser.add_argument(
        "--dev-tgt",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="its tgt side, and any more references",
    )
    parser.add_argument(
        "--monolingual", nargs="+", default=[], metavar="FILE", help="more tgt text for the language model"
    )
    parser.add_argument(
        "--lm", metavar="FILE", help="an ARPA file or a checkpoint, in place of training a language model"
    )
    parser.add_argument(
        "--links",
        metavar="FILE",
        help="with --pretokenized: a line of i-j links for each pair, in place of the aligner's",
    )
    parser.add_argument("--model", choices=MODELS, default=MODELS[0], help=f"default: {MODELS[0]}")
    parser.add_argument(
        "--preset",
        choices=PRESETS,
        default="default",
        help="trades time for quality; other flags override its settings",
    )
    arguments.add_pretokenized(parser)
    arguments.add_protect(parser)
    parser.add_argument("-o", "--output", required=True, metavar="M.pt", help="the checkpoint to write")
    arguments.add_cache(parser)
    arguments.add_memory(parser)
    parser.set_defaults(shared=True)
    arguments.add_settings(parser, TrainSettings())


def run(args: argparse.Namespace) -> None:
    settings = arguments.read_settings(args, TrainSettings.preset(args.preset))
    require(bool(args.dev_src) == bool(args.dev_tgt), "--dev-src and --dev-tgt go together")
    require(not (args.dev and args.dev_src), "give the dev set as --dev, or as --dev-src and --dev-tgt")
    require(args.pretokenized or not args.links, "--links count the tokens between spaces, so they need --pretokenized")
    inputs = [*files.corpora_files(args), args.dev, args.dev_src, *args.dev_tgt, *args.monolingual]
    arguments.start(args, [*inputs, args.lm, args.links], [args.output])
    if args.memory and args.model != "phrase":
        log.warning(f"--memory bounds only some of the {args.model} model's training")
    corpora, dev, references = files.read_corpora(args), None, []
    if args.dev_src:
        dev = smt.read_bitext(args.dev_src, args.dev_tgt[0], encoding=args.encoding)
        references = [files.read_like(args, path, dev.src, args.dev_src) for path in args.dev_tgt[1:]]
    elif args.dev:
        dev = files.read_pairs(args, args.dev, languages=files.languages_of(corpora))
    with files.resuming(args, args.output) as cache:
        try:
            system = smt.train(
                corpora,
                weights=args.weights,
                dev=dev,
                more_references=references,
                model=args.model,
                pretokenized=args.pretokenized,
                protect=args.protect,
                monolingual=files.read_texts(args, args.monolingual),
                lm=smt.LanguageModel.load(args.lm, device=args.device, encoding=args.encoding) if args.lm else None,
                links=smt.read_links(args.links, base=0, encoding=args.encoding) if args.links else None,
                settings=settings,
                cache=cache,
                device=args.device,
            )
        except LineError as error:
            raise SmtError(f"{args.links}: {error}") from None
        if not args.rank:
            system.save(args.output)
