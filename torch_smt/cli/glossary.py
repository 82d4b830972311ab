"""`torch-smt glossary` and `locutions`"""

import argparse
from collections.abc import Iterator

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.glossary.settings import (
    GLOSSARY_FORMATS,
    GLOSSARY_METHODS,
    LOCUTION_METHODS,
    LOCUTION_SETTINGS,
    GlossarySettings,
)
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log


def register(commands: arguments.Commands) -> None:
    words = arguments.add_command(commands, "glossary", "List each word's translations.", glossary)
    words.add_argument("--trees", metavar="T.pt", help="also save the trees that choose by context, for inspect")
    phrases = arguments.add_command(commands, "locutions", "List fixed locutions and their translations.", locutions)
    for parser, methods, defaults in (
        (words, GLOSSARY_METHODS, GlossarySettings()),
        (phrases, LOCUTION_METHODS, LOCUTION_SETTINGS),
    ):
        arguments.add_corpus(parser, several=True)
        arguments.add_pretokenized(parser)
        arguments.add_check_inputs(parser)
        parser.add_argument("--method", choices=methods, default=methods[0], help=f"default: {methods[0]}")
        parser.add_argument("--reverse", action="store_true", help="list the tgt language's entries instead")
        parser.add_argument("--format", choices=GLOSSARY_FORMATS, help="default: as the output's name says, or tsv")
        arguments.add_output(parser)
        parser.add_argument("--names", metavar="FILE", help="with --ranking terms: list what is not to be translated")
        arguments.add_settings(parser, defaults)


def _language_tags(corpus: "smt.Bitext") -> tuple[str, str]:
    """A language that is not known gets the tag "und", for undetermined."""
    return corpus.languages[0] or "und", corpus.languages[1] or "und"


def glossary_content(
    entries: "smt.Glossary", path: str | None, format: str | None, corpus: "smt.Bitext"
) -> Iterator[str]:
    from torch_smt.glossary.formats import chosen_format, glossary_lines

    if chosen_format(path, format) == "tbx" and not all(corpus.languages):
        log.warning("give --src-lang and --tgt-lang: tools that read TBX need them")
    if not entries:
        log.warning("there is no entry: the corpus is too small for the filters")
    return glossary_lines(entries, path, format, _language_tags(corpus))


def _corpus(args: argparse.Namespace, *outputs: str | None) -> "smt.Bitext":
    from torch_smt.glossary.formats import chosen_format

    require(not args.names or args.ranking == "terms", "--names goes with --ranking terms")
    chosen_format(args.output, args.format)
    chosen_format(args.names, None)
    arguments.start(args, files.corpora_files(args), [args.output or "-", args.names, *outputs])
    corpus = files.read_joined(args)
    return corpus.swapped() if args.reverse else corpus


def _write(args: argparse.Namespace, entries: "smt.Glossary", corpus: "smt.Bitext") -> None:
    from torch_smt.glossary.formats import glossary_lines

    files.write_output(args.output, glossary_content(entries, args.output, args.format, corpus))
    if args.names:
        files.write_output(args.names, glossary_lines(entries.names, args.names, None, _language_tags(corpus)))
    elif entries.names:
        log.info(f"{len(entries.names):,} name(s) are the same on both sides, and set apart: --names lists them")


def glossary(args: argparse.Namespace) -> None:
    from torch_smt.glossary.api import glossary_of

    settings = arguments.read_settings(args, GlossarySettings())
    corpus = _corpus(args, args.trees)
    options = {"pretokenized": args.pretokenized, "device": args.device}
    links = None
    if settings.ranking == "terms":
        entries = smt.build_glossary(corpus, settings, method=args.method, **options)
    else:
        encoded = smt.encode(corpus, literal=True, **options)
        entries, links = glossary_of(encoded, settings, args.method)
    _write(args, entries, corpus)
    if args.trees:
        trees = smt.ContextualGlossary.of(encoded, links) if links else smt.ContextualGlossary.train(corpus, **options)
        trees.save(args.trees)


def locutions(args: argparse.Namespace) -> None:
    settings = arguments.read_settings(args, LOCUTION_SETTINGS)
    corpus = _corpus(args)
    options = {"pretokenized": args.pretokenized, "device": args.device}
    _write(args, smt.find_locutions(corpus, settings, method=args.method, **options), corpus)
