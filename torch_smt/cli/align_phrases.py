"""`torch-smt align-phrases`"""

import argparse
from collections.abc import Iterator
from functools import partial

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.cli.glossary import glossary_content
from torch_smt.glossary.settings import DICTIONARY_SETTINGS
from torch_smt.phrase_align.settings import PhraseAlignSettings
from torch_smt.runtime.errors import LineError, SmtError
from torch_smt.text.cells import json_line
from torch_smt.text.lines import display_name


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "align-phrases", "Link the phrases and words of unlike languages.", run)
    arguments.add_corpus(parser)
    arguments.add_pretokenized(parser)
    parser.add_argument(
        "-m", "--model", metavar="P.pt", help="align with a saved phrase aligner instead of training one"
    )
    parser.add_argument("--save", metavar="P.pt", help="save the phrase aligner")
    arguments.add_output(parser)
    parser.add_argument(
        "--format", choices=("tokens", "offsets", "jsonl"), help="default: as the output's name says, or tokens"
    )
    for name in ("word", "phrase"):
        parser.add_argument(f"--{name}-dictionary", metavar="FILE", help="write it as .tsv, .csv, .jsonl or .tbx")
    parser.add_argument("--tag-table", metavar="FILE", help="write src tags, tgt tags, probability and count")
    arguments.add_settings(parser, PhraseAlignSettings())
    arguments.add_settings(parser, DICTIONARY_SETTINGS, title="dictionaries")


def _read(args: argparse.Namespace) -> "smt.Bitext":
    from torch_smt.corpus.bitext import check_same_length

    if args.input:
        return files.read_corpus(args)
    src, tgt = (smt.read_tagged(path, encoding=args.encoding) for path in (args.src, args.tgt))
    check_same_length(src, tgt, display_name(args.src), display_name(args.tgt))
    return smt.Bitext(src, tgt, languages=(args.src_lang, args.tgt_lang))


def _lines(alignments: "smt.PhraseAlignments", format: str) -> Iterator[str]:
    for pair in alignments:
        if format == "tokens":
            yield str(pair)
        elif format == "offsets":
            words = [(range(i, i + 1), range(j, j + 1)) for i, j in pair.links]
            parts = [
                " ".join("{}:{}-{}:{}".format(*ends) for ends in pair.offsets(runs)) for runs in (pair.phrases, words)
            ]
            yield " ||| ".join(parts) if pair.phrases else ""
        else:
            phrases = [[src.start, src.stop, tgt.start, tgt.stop] for src, tgt in pair.phrases]
            yield json_line({**vars(pair), "phrases": phrases, "phrase_offsets": pair.offsets(pair.phrases)})


def run(args: argparse.Namespace) -> None:
    from torch_smt.formats.writers import table_lines

    filters = arguments.read_settings(args, DICTIONARY_SETTINGS)
    extras = [args.word_dictionary, args.phrase_dictionary, args.tag_table]
    arguments.start(args, [*files.corpus_files(args), args.model], [args.output or "-", args.save, *extras])
    if args.model:
        aligner = smt.PhraseAligner.load(args.model, device=args.device)
    else:
        aligner = smt.PhraseAligner(pretokenized=args.pretokenized, device=args.device)
    aligner.settings, corpus = arguments.read_settings(args, aligner.settings), _read(args)
    try:
        alignments = aligner.align(corpus) if args.model else aligner.train(corpus)
    except LineError as error:
        raise SmtError(f"{display_name(args.input or getattr(args, error.side))}, {error}") from None
    contents = [
        (args.output, _lines(alignments, args.format or files.named_format(args.output, ["jsonl"]) or "tokens"))
    ]
    for path, make in (
        (args.word_dictionary, alignments.word_dictionary),
        (args.phrase_dictionary, alignments.phrase_dictionary),
    ):
        contents += [(path, glossary_content(make(filters), path, None, corpus))] if path else []
    if args.tag_table:
        rows = ((src, tgt, f"{share:.4f}", f"{count:.2f}") for src, tgt, share, count in aligner.tag_table())
        contents.append((args.tag_table, table_lines(args.tag_table, ("src", "tgt", "probability", "count"), rows)))
    files.write_outputs(contents, partial(aligner.save, args.save) if args.save else None)
