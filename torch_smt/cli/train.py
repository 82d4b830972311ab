"""`torch-smt train`"""

import argparse
from typing import Any

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import LineError, SmtError, require
from torch_smt.runtime.files import check_checkpoint_name
from torch_smt.runtime.progress import log
from torch_smt.systems.settings import MODELS, PRESETS, TrainSettings


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "train", "Train a translator on parallel text.", run)
    several: dict[str, Any] = {"nargs": "+", "default": [], "metavar": "FILE"}
    arguments.add_corpus(parser, several=True)
    parser.add_argument("-o", "--output", required=True, metavar="M.pt", help="the checkpoint to write")
    parser.add_argument("--model", choices=MODELS, default=MODELS[0], help=f"default: {MODELS[0]}")
    about = "trades time for quality; other flags override its settings"
    parser.add_argument("--preset", choices=PRESETS, default="default", help=about)
    arguments.add_pretokenized(parser)
    arguments.add_protect(parser)
    arguments.add_word_list(parser, "--dictionary", "a word list, as evidence; unlike --terms it forces nothing")
    arguments.add_cache(parser)
    arguments.add_memory(parser)

    group = parser.add_argument_group("a dev set, to tune the weights on")
    group.add_argument("--dev", metavar="FILE", help="in one file (default: some pairs of the corpus)")
    group.add_argument("--dev-src", metavar="FILE", help="or its src side")
    group.add_argument("--dev-tgt", help="and its tgt side, with any more references", **several)

    group = parser.add_argument_group("more data, and parts of your own")
    about = "one for each corpus: those of -i, then those of --src"
    group.add_argument("--weights", nargs="+", type=float, metavar="W", help=about)
    group.add_argument("--monolingual", help="more tgt text for the language model", **several)
    group.add_argument("--lm", metavar="FILE", help="an ARPA file or a checkpoint, in place of training a model")
    about = "with --pretokenized: a line of i-j links for each pair, in place of the aligner's"
    group.add_argument("--links", metavar="FILE", help=about)
    about = "a pretrained encoder to guide the aligner; a name is downloaded"
    group.add_argument("--encoder", metavar="NAME_OR_FOLDER", help=about)

    arguments.add_settings(parser, TrainSettings())
    parser.set_defaults(shared=True)


def _read_corpora(args: argparse.Namespace, settings: TrainSettings) -> list["smt.Bitext"]:
    """`--src` and `--tgt` name the direction, so a file of pairs beside them is turned round if it has the other."""
    from torch_smt.systems.input_checks import in_one_direction

    corpora = files.read_corpora(args)
    if settings.check_inputs and args.input and args.src and not args.links:
        return in_one_direction(corpora, leader=len(args.input))
    return corpora


def _read_dev(args: argparse.Namespace, corpora: list["smt.Bitext"], settings: TrainSettings) -> "smt.Bitext | None":
    from torch_smt.systems.input_checks import in_one_direction

    if args.dev_src:
        return smt.read_bitext(args.dev_src, args.dev_tgt[0], encoding=args.encoding)
    if not args.dev:
        return None
    languages = files.languages_of(corpora)
    dev = files.read_pairs(args, args.dev, languages=languages)
    if settings.check_inputs and all(dev.languages) and not any(languages):
        # A memory serves either direction, and the corpus has no tags to choose one by.
        _, dev = in_one_direction([corpora[0], dev])
    return dev


def run(args: argparse.Namespace) -> None:
    settings = arguments.read_settings(args, TrainSettings.preset(args.preset))
    require(bool(args.dev_src) == bool(args.dev_tgt), "--dev-src and --dev-tgt go together")
    require(not (args.dev and args.dev_src), "give the dev set as --dev, or as --dev-src and --dev-tgt")
    require(args.pretokenized or not args.links, "--links count the tokens between spaces, so they need --pretokenized")
    check_checkpoint_name(args.output)
    inputs = [*files.corpora_files(args), args.dev, args.dev_src, *args.dev_tgt, *args.monolingual]
    arguments.start(args, [*inputs, args.lm, args.links, args.dictionary], [args.output])
    if args.memory and args.model != "phrase":
        log.warning(f"--memory bounds only some of the {args.model} model's training")

    corpora = _read_corpora(args, settings)
    dev = _read_dev(args, corpora, settings)
    references = [files.read_like(args, path, dev.src, args.dev_src) for path in args.dev_tgt[1:]] if dev else []
    monolingual = files.read_texts(args, args.monolingual)
    dictionary = files.read_entries(args, args.dictionary, files.languages_of(corpora)) if args.dictionary else None
    lm = smt.LanguageModel.load(args.lm, device=args.device, encoding=args.encoding) if args.lm else None
    links = smt.read_links(args.links, base=0, encoding=args.encoding) if args.links else None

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
                monolingual=monolingual,
                dictionary=dictionary,
                lm=lm,
                links=links,
                encoder=args.encoder,
                settings=settings,
                cache=cache,
                device=args.device,
            )
        except LineError as error:
            raise SmtError(f"{args.links}: {error}") from None
        if not args.rank:
            system.save(args.output)
