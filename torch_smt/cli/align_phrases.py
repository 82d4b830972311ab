"""`torch-smt align-phrases`"""

import argparse
from collections.abc import Callable, Iterable

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.cli.glossary import glossary_content
from torch_smt.glossary.settings import DICTIONARY_SETTINGS
from torch_smt.phrase_align.settings import PhraseAlignSettings
from torch_smt.runtime.errors import LineError, SmtError
from torch_smt.runtime.files import check_checkpoint_name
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
    parser.add_argument("--format", choices=_LINE_MAKERS, help="default: as the output's name says, or tokens")
    for name in ("word", "phrase"):
        parser.add_argument(f"--{name}-dictionary", metavar="FILE", help="write it as .tsv, .csv, .jsonl or .tbx")
    parser.add_argument("--tag-table", metavar="FILE", help="write src tags, tgt tags, probability and count")
    arguments.add_settings(parser, PhraseAlignSettings())
    arguments.add_settings(parser, DICTIONARY_SETTINGS, title="dictionaries")


def _read(args: argparse.Namespace) -> "smt.Bitext":
    """Reads a file of pairs, or two sides, which may come with their tags."""
    from torch_smt.corpus.bitext import check_same_length

    if args.input:
        return files.read_corpus(args)
    src = smt.read_tagged(args.src, encoding=args.encoding)
    tgt = smt.read_tagged(args.tgt, encoding=args.encoding)
    check_same_length(src, tgt, display_name(args.src), display_name(args.tgt))
    return smt.Bitext(src, tgt, languages=(args.src_lang, args.tgt_lang))


def _offsets_line(pair: "smt.PhraseAlignment") -> str:
    """Returns the linked phrases, then `|||` and the linked words, as ranges of characters."""
    if not pair.phrases:
        return ""
    words = [(range(i, i + 1), range(j, j + 1)) for i, j in pair.links]
    fields = []
    for runs in (pair.phrases, words):
        fields.append(" ".join("{}:{}-{}:{}".format(*ends) for ends in pair.offsets(runs)))
    return " ||| ".join(fields)


def _json_line(pair: "smt.PhraseAlignment") -> str:
    phrases = [[src.start, src.stop, tgt.start, tgt.stop] for src, tgt in pair.phrases]
    return json_line({**vars(pair), "phrases": phrases, "phrase_offsets": pair.offsets(pair.phrases)})


_LINE_MAKERS: dict[str, Callable[["smt.PhraseAlignment"], str]] = {
    "tokens": str,
    "offsets": _offsets_line,
    "jsonl": _json_line,
}


def _tag_table_lines(aligner: "smt.PhraseAligner", path: str) -> Iterable[str]:
    from torch_smt.formats.writers import table_lines

    rows = ((src, tgt, f"{share:.4f}", f"{count:.2f}") for src, tgt, share, count in aligner.tag_table())
    return table_lines(path, ("src", "tgt", "probability", "count"), rows)


def run(args: argparse.Namespace) -> None:
    filters = arguments.read_settings(args, DICTIONARY_SETTINGS)
    check_checkpoint_name(args.save)
    outputs = [args.output or "-", args.save, args.word_dictionary, args.phrase_dictionary, args.tag_table]
    arguments.start(args, [*files.corpus_files(args), args.model], outputs, "training")
    if args.model:
        aligner = smt.PhraseAligner.load(args.model, device=args.device)
    else:
        aligner = smt.PhraseAligner(pretokenized=args.pretokenized, device=args.device)
    aligner.settings = arguments.read_settings(args, aligner.settings)

    corpus = _read(args)
    try:
        alignments = aligner.align(corpus) if args.model else aligner.train(corpus)
    except LineError as error:
        raise SmtError(f"{display_name(args.input or getattr(args, error.side))}, {error}") from None

    dictionaries = {
        args.word_dictionary: alignments.word_dictionary,
        args.phrase_dictionary: alignments.phrase_dictionary,
    }
    for path, make_dictionary in dictionaries.items():
        if path:
            files.write_output(path, glossary_content(make_dictionary(filters), path, None, corpus))
    if args.tag_table:
        files.write_output(args.tag_table, _tag_table_lines(aligner, args.tag_table))
    if args.save:
        aligner.save(args.save)
    format = args.format or files.named_format(args.output, ["jsonl"]) or "tokens"
    files.write_output(args.output, map(_LINE_MAKERS[format], alignments))
