"""`torch-smt clean`"""

import argparse
import math
from collections import Counter
from collections.abc import Iterable

import torch_smt as smt
from torch_smt.align.settings import CleanSettings
from torch_smt.cli import arguments, files
from torch_smt.formats.ids import ID_TITLE
from torch_smt.formats.layout import Layout, check_plain_output
from torch_smt.formats.pair import Standing
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import is_folder, plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name

FORMATS = ("bars", "tsv", "csv", "jsonl", "tmx", "xliff", "po", "tbx")

Contents = list[tuple[str | None, Iterable[str] | bytes]]
Reasons = dict[int, str]


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "clean", "Drop duplicates, and pairs that are not translations.", run)
    arguments.add_corpus(parser, several=True)
    arguments.add_pretokenized(parser)
    arguments.add_check_inputs(parser)
    arguments.add_output(parser)
    parser.add_argument("--format", choices=FORMATS, help="default: as the output's name says, or bars")
    parser.add_argument("--out-src", metavar="FILE", help="or write two line-aligned files: the src side")
    parser.add_argument("--out-tgt", metavar="FILE", help="and the tgt side")
    parser.add_argument("--dropped", metavar="FILE", help="write each dropped pair's number, reason, src and tgt")
    parser.add_argument("--scores", metavar="FILE", help="write each pair's number, alignment score, doubt and reason")
    parser.add_argument("-m", "--model", metavar="M.pt", help="a trained aligner; default: learn from the pairs")
    arguments.add_memory(parser)
    arguments.add_settings(parser, CleanSettings())


def _bad_pairs(args: argparse.Namespace, corpus: "smt.Bitext") -> Reasons:
    """Judges the pairs, and writes their scores if those are asked for."""
    from torch_smt.checks.cleaning import judge_pairs
    from torch_smt.formats.writers import table_lines

    settings = arguments.read_settings(args, CleanSettings())
    aligner = smt.Aligner.load(args.model, device=args.device) if args.model else None
    verdicts = judge_pairs(corpus, settings, aligner, args.pretokenized, args.device)
    if args.scores:
        rows = (
            (row + 1, _shown(score), _shown(doubt), verdicts.reasons.get(row, ""))
            for row, (score, doubt) in enumerate(zip(verdicts.scores.tolist(), verdicts.doubts.tolist()))
        )
        files.write_output(args.scores, table_lines(args.scores, ("pair", "score", "doubt", "reason"), rows))
    return verdicts.reasons


def _shown(number: float) -> float | str:
    return round(number, 3) if math.isfinite(number) else ""


def _into_new_files(args: argparse.Namespace, corpus: "smt.Bitext", format: str) -> tuple[Contents, Reasons]:
    """Writes the good pairs anew. Drafts stay, with their marks, in a format that has marks."""
    from torch_smt.formats.writers import WRITTEN_FORMATS, written_lines

    require(format in WRITTEN_FORMATS, f"{args.output or '--format'}: only one {format} file can be given back as one")
    bad = _bad_pairs(args, corpus)
    if format == "bars" and corpus.notes:
        bad |= {row: "draft" for row, pair in enumerate(corpus.pairs()) if pair.standing is Standing.DRAFT}
    kept = corpus.without(bad)
    if args.out_src:
        return [(args.out_src, kept.src), (args.out_tgt, kept.tgt)], bad
    return [(args.output, written_lines(kept.pairs, format, corpus.languages))], bad


def _clean(args: argparse.Namespace, format: str) -> tuple["smt.Bitext", Contents, Reasons]:
    """One file that is written in its own format is given back, so that all that was not judged stays as it is."""
    from torch_smt.formats.documents.opening import format_of, read_saved, without_pairs
    from torch_smt.formats.layout import check_plain_input
    from torch_smt.formats.pair_files import binary_start
    from torch_smt.formats.text_files import text_pairs

    path = args.input[0] if len(args.input) == 1 and not args.src else None
    if format == "bars" or not path or is_folder(path) or binary_start(path):
        corpus = files.read_joined(args)
        return corpus, *_into_new_files(args, corpus, format)

    if not args.input_format:
        check_plain_input(path)
    saved = read_saved(path, args.encoding)
    suffix = plain_suffix(path)
    layout = Layout(display_name(path), (args.src_lang, args.tgt_lang), tuple(args.columns), args.header)
    corpus = smt.Bitext.of_pairs(text_pairs(saved.blocks(), layout, suffix, args.input_format), packed=True)
    corpus.languages = layout.languages
    if format_of(saved, layout, suffix, args.input_format) != format:
        return corpus, *_into_new_files(args, corpus, format)

    # An entry that lacks a side is unfinished work.
    bad = {row: reason for row, reason in _bad_pairs(args, corpus).items() if reason != "empty side"}
    layout.is_quiet = True
    remainder = without_pairs(saved, layout, format, bad, "\t" if args.input_format == "tsv" else None)
    return corpus, [(args.output, remainder.content)], {row: bad[row] for row in remainder.dropped}


def _dropped_lines(path: str, corpus: "smt.Bitext", bad: Reasons) -> Iterable[str]:
    from torch_smt.formats.writers import table_lines

    has_ids = any(map(corpus.id_of, bad))
    titles = ["pair", "reason", "src", "tgt", *([ID_TITLE] if has_ids else [])]
    rows = ((row + 1, bad[row], *pair.texts, pair.id) for row, pair in enumerate(corpus.pairs()) if row in bad)
    return table_lines(path, titles, (row[: len(titles)] for row in rows))


def run(args: argparse.Namespace) -> None:
    from torch_smt.formats.writers import list_format, output_format

    require(bool(args.out_src) == bool(args.out_tgt), "--out-src and --out-tgt go together")
    require(not (args.out_src and (args.output or args.format)), "give -o and --format, or --out-src and --out-tgt")
    format = output_format(args.output, args.format, FORMATS, "bars")
    check_plain_output(args.out_src)
    check_plain_output(args.out_tgt)
    list_format(args.dropped)
    list_format(args.scores)
    outputs = [args.out_src or args.output or "-", args.out_tgt, args.dropped, args.scores]
    arguments.start(args, [*files.corpora_files(args), args.model], outputs)

    corpus, contents, bad = _clean(args, format)
    if args.dropped:
        contents.append((args.dropped, _dropped_lines(args.dropped, corpus, bad)))
    files.write_outputs(contents)
    reasons = "".join(f"; {reason}: {count:,}" for reason, count in Counter(bad.values()).most_common())
    log.info(f"kept {len(corpus) - len(bad):,} of {len(corpus):,} pairs{reasons}")
