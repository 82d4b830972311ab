"""`torch-smt evaluate`"""

import argparse
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.formats.layout import SUFFIXES
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import plain_suffix
from torch_smt.text.language_tags import base_language, checked_tag
from torch_smt.text.lines import display_name

_TWO_OUTPUTS = "one run a side compares two outputs, not two systems: give a run for each of several seeds"


@dataclass(frozen=True)
class _Report:
    """What the command prints, without `--json` and with it."""

    text: str
    record: dict[str, Any]

    @classmethod
    def of(cls, scores: Any) -> "_Report":
        return cls(str(scores), asdict(scores))


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "evaluate", "Score translations, a system, links or beads.", run)
    several: dict[str, Any] = {"nargs": "+", "default": [], "metavar": "FILE"}
    about = "the output to score, or a translation for each seed of a system (default: standard input)"
    parser.add_argument("-i", "--input", help=about, **several)
    arguments.add_output(parser)
    parser.add_argument("--json", action="store_true", help="write the results as JSON")
    arguments.add_layout(parser, takes_lines=True)
    group = parser.add_argument_group("translations")
    group.add_argument("--ref", help="one or more references: lines of text, or files of pairs", **several)
    group.add_argument("--baseline", help="another system's translation for each seed, to test the gain", **several)
    group.add_argument("--pretokenized", action="store_true", help="BLEU does not split the text again")
    group.add_argument("--tokenize", metavar="NAME", help="sacrebleu's tokeniser for BLEU (default: by the script)")
    group.add_argument("-m", "--model", metavar="M.pt", help="translate --src, and tell search from model errors")
    group.add_argument("--src", metavar="FILE", help="the test set's src side")
    group.add_argument("--beam", type=int, metavar="N", help="with -m (default: as saved)")
    group = parser.add_argument_group("sentence alignments")
    group.add_argument("--beads", help="gold beads, then those found; for each document", **several)
    group = parser.add_argument_group("word links")
    group.add_argument("--gold", metavar="FILE", help="gold links, as i-j and i?j lines or as NAACL rows")
    group.add_argument("--gold-base", type=int, choices=(0, 1), help="the first word's number (default: as it seems)")
    group.add_argument("--gold-order", choices=("src-tgt", "tgt-src"), help="of a link's places (default: src-tgt)")
    group.add_argument("--first-line", type=int, metavar="N", help="the line of a longer input where the gold starts")
    group.add_argument("--corpus", help="the aligned text, to check that links are in range", **several)


def _score_links(args: argparse.Namespace) -> _Report:
    from torch_smt.metrics import alignment

    require(len(args.corpus) <= 2, "--corpus takes one file of ||| lines, or a src and a tgt file")
    require(args.first_line is None or args.first_line >= 1, "--first-line counts from 1")
    name = display_name(args.input[0])
    links = smt.read_links(args.input[0], base=0, encoding=args.encoding).possible
    gold = smt.read_links(args.gold, base=args.gold_base, encoding=args.encoding)
    if args.gold_order == "tgt-src":
        gold = alignment.turned(gold)

    # 1. Find the lines that the gold is for. Empty lines at its end stand for pairs only if the links end there too.
    start = (args.first_line or 1) - 1
    while gold.possible and not gold.possible[-1] and start + len(gold.sure) != len(links):
        del gold.sure[-1], gold.possible[-1]
    rows = slice(start, start + len(gold.sure))
    require(rows.stop <= len(links), f"{name} has {len(links):,} lines, but {args.gold} needs {rows.stop:,}")
    if args.first_line is None:
        line = alignment.likeliest_start(links, gold) + 1
        require(line == 1, f"{args.gold} fits {name} best from line {line}, and not from line 1: give --first-line")

    # 2. Refuse links that are not about the gold's words.
    if args.corpus:
        corpus = smt.read_bitext(*args.corpus, encoding=args.encoding)
        require(len(corpus) == len(links), f"the corpus has {len(corpus):,} pairs, but {name} has {len(links):,} lines")
        alignment.check_ranges(links[rows], corpus[rows], name, start + 1)
        alignment.check_ranges(gold.possible, corpus[rows], args.gold)
    if args.gold_order is None:
        problem = f"{name} fits {args.gold} far better with src and tgt swapped"
        require(not alignment.seems_turned(links[rows], gold), f"{problem}: give --gold-order tgt-src, or src-tgt")
    return _Report.of(smt.score_links(links[rows], gold))


def _score_beads(args: argparse.Namespace) -> _Report:
    from torch_smt.metrics.beads import read_beads, score_beads

    paths = [*args.beads, *args.input] if len(args.beads) == 1 else args.beads
    require(len(paths) % 2 == 0, "--beads takes a gold file and a found one for each document")
    beads = [read_beads(path, args.encoding) for path in paths]
    return _Report.of(score_beads(beads[1::2], beads[::2]))


def _read_side(args: argparse.Namespace, path: str, side: str, system: "smt.Translator | None" = None) -> list[str]:
    blocks = files.read_gaps(args, path, side, system.languages if system else (None, None))
    return [gap.text for gap in chain.from_iterable(blocks)]


def _read_references(args: argparse.Namespace, system: "smt.Translator | None" = None) -> list[list[str]]:
    from torch_smt.corpus.bitext import check_same_length

    references = [_read_side(args, path, "tgt", system) for path in args.ref]
    for path, reference in zip(args.ref, references):
        check_same_length(references[0], reference, display_name(args.ref[0]), display_name(path))
    return references


def _most_lines_hold(separator: str, lines: Sequence[str]) -> bool:
    return 2 * sum(separator in line for line in lines) > sum(map(bool, lines))


def _read_run(args: argparse.Namespace, path: str, reference: list[str]) -> list[str]:
    """Returns a translation for each line of the reference. Of an n-best list, that is each line's best."""
    from torch_smt.corpus.bitext import check_same_length
    from torch_smt.systems.nbest import is_nbest_list, parse_nbest

    name = display_name(path)
    lines = smt.read_lines(path, args.encoding)
    if is_nbest_list(lines):
        lines = [translations[0].text if translations else "" for translations in parse_nbest(lines, name)]
    else:
        has_columns = any(
            _most_lines_hold(separator, lines) and not _most_lines_hold(separator, reference)
            for separator in ("|||", "\t")
        )
        is_plain = not has_columns and plain_suffix(path) not in SUFFIXES
        require(is_plain, f"{name}: seems to hold more than translations: give a text file with one on each line")
    check_same_length(lines, reference, name, display_name(args.ref[0]))
    return lines


def _tokenizer(args: argparse.Namespace) -> str | None:
    """Returns the BLEU tokeniser that the flags call for, or None if the references' script is to decide."""
    is_chinese = base_language(checked_tag(args.tgt_lang) or "") == "zh"
    return args.tokenize or ("zh" if is_chinese and not args.pretokenized else None)


def _score_system(args: argparse.Namespace) -> _Report:
    from torch_smt.corpus.bitext import check_same_length

    system = smt.load(args.model, device=args.device)
    src = _read_side(args, args.src, "src", system)
    first, *others = _read_references(args, system)
    check_same_length(src, first, display_name(args.src), display_name(args.ref[0]))
    test = smt.Bitext(src, first)
    return _Report.of(smt.evaluate(system, test, beam=args.beam, more_references=others, tokenize=args.tokenize))


def _score_translations(args: argparse.Namespace) -> _Report:
    first, *others = _read_references(args)
    options = {"pretokenized": args.pretokenized, "more_references": others, "tokenize": _tokenizer(args)}
    runs = [_read_run(args, path, first) for path in args.input]
    baseline = [_read_run(args, path, first) for path in args.baseline]
    has_seeds = len(runs) > 1 or len(baseline) > 1
    lines = []
    record: dict[str, Any] = {}

    for side, paths, translations in (("output", args.input, runs), ("baseline", args.baseline, baseline)):
        if not paths:
            continue
        scores = [smt.score_translations(run, first, **options) for run in translations]
        means = smt.score_runs(translations, first, **options) if has_seeds or args.json else []
        record[side] = {mean.metric: asdict(mean) for mean in means}
        record[side]["runs"] = [{"file": path, **asdict(score)} for path, score in zip(paths, scores)]
        if has_seeds:
            lines += [str(mean) if side == "output" else f"baseline {mean}" for mean in means]
        elif side == "output":
            lines.append(str(scores[0]))

    if baseline:
        comparisons = smt.compare_runs(runs, baseline, first, **options)
        lines += map(str, comparisons)
        record["compares"] = "systems" if has_seeds else "outputs"
        record["gains"] = {
            test.metric: {"gain": test.score - test.baseline, "interval": test.interval, "p_value": test.p_value}
            for test in comparisons
        }
    if has_seeds:
        lines.append(f"signature\t{scores[0].signature}")
    elif baseline:
        lines.append(f"note\t{_TWO_OUTPUTS}")
    return _Report("\n".join(lines), record)


def run(args: argparse.Namespace) -> None:
    kinds = sum(map(bool, (args.ref, args.gold, args.beads)))
    require(kinds == 1, "give --ref for translations, --gold for word links, or --beads for sentences")
    require(bool(args.model) == bool(args.src), "-m and --src go together")
    require(not args.model or (args.input in ([], ["-"]) and args.ref), "-m takes --src and --ref, and no -i")
    require(not args.baseline or (args.ref and not args.model), "--baseline takes -i and --ref")
    require(len(args.input) <= 1 or bool(args.ref), "only translations can be given as several runs")
    for flag, paths in (("-i", args.input), ("--baseline", args.baseline)):
        require(len(set(paths)) == len(paths), f"{flag} names a file twice, which would hide the spread between seeds")
    args.input = [args.src] if args.model else args.input or ["-"]
    inputs = [*args.input, *args.ref, *args.baseline, args.model, args.gold, *args.corpus, *args.beads]
    arguments.start(args, inputs, [args.output or "-"], "translating")
    if args.gold:
        report = _score_links(args)
    elif args.beads:
        report = _score_beads(args)
    elif args.model:
        report = _score_system(args)
    else:
        report = _score_translations(args)
    text = json.dumps(report.record, ensure_ascii=False, indent=1) if args.json else report.text
    files.write_output(args.output, [text])
