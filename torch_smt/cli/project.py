"""`torch-smt project`"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.formats.labels import SCHEMES
from torch_smt.formats.layout import promised_format
from torch_smt.runtime.errors import require
from torch_smt.text.cells import json_line, one_line
from torch_smt.text.lines import display_name

if TYPE_CHECKING:
    from torch_smt.formats.annotation_files import AnnotationFile
    from torch_smt.formats.annotations import GivenSentence

_FORMATS = ("jsonl", "conll")


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "project", "Carry annotations over to a translation.", run)
    arguments.add_input(parser, "annotated sentences, as JSON records or in CoNLL's columns")
    parser.add_argument("--tgt", required=True, metavar="FILE", help="their translations, one on each line")
    parser.add_argument("--pretokenized", action="store_true", help="spaces separate the translations' tokens")
    parser.add_argument("-m", "--model", metavar="A.pt", help="a saved aligner (default: train one on these pairs)")
    parser.add_argument("--min-confidence", type=float, default=0.0, metavar="P", help="leave out less sure spans")
    parser.add_argument("--scheme", choices=SCHEMES, help="of the labels written (default: as the input's)")
    parser.add_argument("--format", choices=_FORMATS, help="default: as the output's name says, or as the input")
    arguments.add_output(parser)


def _rounded(confidence: float | None) -> float | None:
    return None if confidence is None else round(confidence, 3)


def _json_lines(
    projections: "Iterable[smt.Projection]",
    given: "AnnotationFile",
    translations: "Iterable[GivenSentence]",
    with_labels: bool,
) -> Iterator[str]:
    for projection, record_id, tgt in zip(projections, given.ids, translations):
        record: dict[str, Any] = {} if record_id is None else {"id": record_id}
        if tgt.tokens is None:
            record["text"] = tgt.text
        if with_labels or tgt.tokens is not None:
            record["tokens"] = projection.tokens
        if with_labels:
            record["labels"] = projection.labels
            record["confidences"] = [_rounded(confidence) for confidence in projection.confidences]
        record["spans"] = [asdict(span) | {"confidence": _rounded(span.confidence)} for span in projection.spans]
        record["lost"] = projection.lost
        yield json_line(record)


def _conll_lines(projections: "Iterable[smt.Projection]", tgt_name: str) -> Iterator[str]:
    """The confidence stands in the middle, since readers take the first column and the last."""
    for number, projection in enumerate(projections, 1):
        require(
            bool(projection.tokens),
            f"{tgt_name}, line {number}: is empty, which CoNLL's columns cannot show: use --format jsonl",
        )
        for token, confidence, label in zip(projection.tokens, projection.confidences, projection.labels):
            shown = "_" if confidence is None else f"{confidence:.3f}"
            yield f"{one_line(token)}\t{shown}\t{one_line(label)}"
        yield ""


def run(args: argparse.Namespace) -> None:
    from torch_smt.align.annotations import aligned, check_options, projections
    from torch_smt.formats.annotation_files import read_annotations
    from torch_smt.formats.annotations import GivenSentence
    from torch_smt.runtime.progress import log
    from torch_smt.text.tokenizer import require_spaces
    from torch_smt.text.vocabulary import split_tokens

    check_options(args.scheme, args.min_confidence)
    arguments.start(args, [args.input, args.tgt, args.model], [args.output or "-"])
    promised = promised_format(args.output)
    require(promised in (None, "jsonl", "tsv"), f"{args.output}: the name says {promised}, not jsonl or conll")

    # 1. The sentences and their translations.
    given = read_annotations(args.input, args.encoding)
    lines = files.read_texts(args, [args.tgt])
    require(
        len(lines) == len(given.sentences),
        f"{display_name(args.input)} has {len(given.sentences):,} sentences "
        f"but {display_name(args.tgt)} has {len(lines):,} lines",
    )
    if args.pretokenized:
        require_spaces(lines, "tgt")
    translations = [GivenSentence.of(split_tokens(line) if args.pretokenized else line) for line in lines]

    # 2. The links, and the spans through them.
    aligner = (
        smt.Aligner.load(args.model, device=args.device) if args.model else smt.Aligner(raw=True, device=args.device)
    )
    alignments = aligned(aligner, given.sentences, translations)
    found = list(projections(alignments, given.sentences, translations, args.scheme, args.min_confidence))

    # 3. All lines are made first, so that a bad one leaves nothing on standard output.
    output_format = args.format or files.named_format(args.output, _FORMATS) or given.format
    if output_format == "conll":
        written = list(_conll_lines(found, display_name(args.tgt)))
    else:
        with_labels = bool(args.scheme) or any(src.labels for src in given.sentences)
        written = list(_json_lines(found, given, translations, with_labels))
    files.write_output(args.output, written)
    placed = sum(len(projection.spans) for projection in found)
    lost = sum(len(projection.lost) for projection in found)
    log.info(f"projected {placed:,} of {placed + lost:,} spans")
