"""`torch-smt glossary` and `locutions`"""

import argparse
from collections.abc import Iterator
from functools import partial

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.glossary.settings import (
    GLOSSARY_FORMATS,
    GLOSSARY_METHODS,
    LOCUTION_METHODS,
    LOCUTION_SETTINGS,
    GlossarySettings,
)
from torch_smt.runtime.progress import log


def register(commands: arguments.Commands) -> None:
    words = arguments.add_command(commands, "glossary", "List each word's translations.", glossary)
    words.add_argument("--trees", metavar="T.pt", help="also save the trees that choose by context, for inspect")
    phrases = arguments.add_command(commands, "locutions", "List fixed locutions and their translations.", locutions)
    for parser, methods, defaults in (
        (words, GLOSSARY_METHODS, GlossarySettings()),
        (phrases, LOCUTION_METHODS, LOCUTION_SETTINGS),
    ):
        arguments.add_corpus(parser)
        arguments.add_pretokenized(parser)
        parser.add_argument("--method", choices=methods, default=methods[0], help=f"default: {methods[0]}")
        parser.add_argument("--reverse", action="store_true", help="list the tgt language's entries instead")
        parser.add_argument("--format", choices=GLOSSARY_FORMATS, help="default: as the output's name says, or tsv")
        arguments.add_output(parser)
        arguments.add_settings(parser, defaults)


def glossary_content(
    entries: "smt.Glossary", path: str | None, format: str | None, corpus: "smt.Bitext"
) -> Iterator[str]:
    from torch_smt.glossary.formats import chosen_format, glossary_lines

    if chosen_format(path, format) == "tbx" and not all(corpus.languages):
        log.warning("give --src-lang and --tgt-lang: tools that read TBX need them")
    if not entries:
        log.warning("there is no entry: the corpus is too small for the filters")
    return glossary_lines(entries, path, format, (corpus.languages[0] or "und", corpus.languages[1] or "und"))


def _corpus(args: argparse.Namespace, *outputs: str | None) -> "smt.Bitext":
    from torch_smt.glossary.formats import chosen_format

    chosen_format(args.output, args.format)
    arguments.start(args, files.corpus_files(args), [args.output or "-", *outputs])
    corpus = files.read_corpus(args)
    return corpus.swapped() if args.reverse else corpus


def glossary(args: argparse.Namespace) -> None:
    from torch_smt.glossary.api import glossary_of

    settings, corpus = arguments.read_settings(args, GlossarySettings()), _corpus(args, args.trees)
    options = {"pretokenized": args.pretokenized, "device": args.device}
    encoded, trees = smt.encode(corpus, literal=True, **options), None
    entries, links = glossary_of(encoded, settings, args.method)
    if args.trees:
        trees = smt.ContextualGlossary.of(encoded, links) if links else smt.ContextualGlossary.train(corpus, **options)
    content = glossary_content(entries, args.output, args.format, corpus)
    files.write_outputs([(args.output, content)], partial(trees.save, args.trees) if trees else None)


def locutions(args: argparse.Namespace) -> None:
    settings, corpus = arguments.read_settings(args, LOCUTION_SETTINGS), _corpus(args)
    entries = smt.find_locutions(
        corpus, settings, method=args.method, pretokenized=args.pretokenized, device=args.device
    )
    files.write_output(args.output, glossary_content(entries, args.output, args.format, corpus))
