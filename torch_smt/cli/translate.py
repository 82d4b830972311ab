"""`torch-smt translate`"""

import argparse
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.decode.settings import SearchSettings
from torch_smt.formats.documents.document import Gap
from torch_smt.formats.layout import PROSE_SUFFIXES, check_plain_output, promised_format
from torch_smt.formats.scripture.projects import is_scripture
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import atomic_output, is_folder, is_stream, plain_suffix, write_lines
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name

_LEAST_WORK_FOR_KERNELS = 5000 * SearchSettings().beam
"""The work is the input's bytes times the beam."""


def register(commands: arguments.Commands) -> None:
    about = "Translate lines or documents, or fill the gaps of a file or folder."
    parser = arguments.add_command(commands, "translate", about, run)
    parser.add_argument("-m", "--model", required=True, metavar="M.pt", help="a checkpoint, or a moses.ini")
    arguments.add_input(
        parser,
        "one sentence a line; a DOCX, HTML, Markdown, SRT or WebVTT document; a USFM book; "
        "or PO, XLIFF, TMX or a table, which -o of the same kind fills in",
    )
    arguments.add_output(parser)
    parser.add_argument(
        "--split", action="store_true", help="plain text is running text, and comes back wrapped as it was"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a translated document that is already there")
    parser.add_argument("--nbest", type=int, metavar="N", help="write N translations a line in Moses's n-best format")
    arguments.add_word_list(parser, "--terms", "src terms and the translations that they must get")
    parser.add_argument("--review", metavar="FILE", help="list the drafts, the least confident first")
    arguments.add_protect(parser)
    arguments.add_check_inputs(parser)
    arguments.add_layout(parser, takes_lines=True)
    parser.set_defaults(shared=True)
    arguments.add_settings(parser, SearchSettings(), stored=True)


def _gives_the_file_back(args: argparse.Namespace) -> bool:
    """Tells whether the output is the input with its gaps filled, and not a translation on each line."""
    wants_lines = args.nbest is not None or args.input_format == arguments.PLAIN_LINES
    require(not (args.split and wants_lines), "--split takes neither --nbest nor --input-format lines")
    if is_folder(args.input):
        require(bool(args.output), f"{args.input}: a folder needs -o FOLDER")
        require(not wants_lines, f"{args.input}: a folder takes neither --nbest nor --input-format lines")
        return True
    names_document = any(plain_suffix(path or "") in PROSE_SUFFIXES for path in (args.input, args.output))
    if wants_lines:
        check_plain_output(args.output)
        is_meant = bool(args.input_format) or not names_document
        require(is_meant, "a document takes no --nbest; if the file holds a sentence a line, give --input-format lines")
        return False
    # translate_file refuses an input in another format.
    return bool(args.split or names_document or promised_format(args.output) or is_scripture(args.input))


def _read_terms(args: argparse.Namespace, system: "smt.Translator") -> "smt.Bitext":
    terms = files.read_entries(args, args.terms, system.languages)
    if args.terms and args.check_inputs:
        terms = system.known_languages().checked_terms(terms, args.terms)
    try:
        system.reserving(terms, ())
    except SmtError as error:
        raise SmtError(f"{args.terms}: {error}") from None
    return terms


def _read_blocks(args: argparse.Namespace, system: "smt.Translator") -> Iterator[list[Gap]]:
    """Yields the input a block at a time. The first block shows whether it is text for this system."""
    from torch_smt.runtime.parallel import read_ahead
    from torch_smt.systems.input_checks import check_text_to_translate
    from torch_smt.systems.prose_translation import check_not_wrapped

    blocks = files.read_gaps(args, args.input, "src", system.languages)
    if Path(args.input).is_file():  # a thread that waited on a pipe could not be stopped
        blocks = read_ahead(blocks)
    for number, gaps in enumerate(blocks):
        if number == 0 and args.check_inputs:
            lines = [gap.text for gap in gaps]
            check_text_to_translate(lines, display_name(args.input), system.language_pair)
            if not args.input_format and not args.columns and not promised_format(args.input):
                check_not_wrapped(lines, display_name(args.input))
        yield gaps


@dataclass
class _Tally:
    """What the summary and the review need of the lines that have been written."""

    lines: int = 0
    words: int = 0
    unknown: int = 0
    drafts: list["smt.FilledGap"] = field(default_factory=list)

    def add(self, best: "smt.Translation") -> None:
        self.lines += 1
        self.words += sum(token[0].isalpha() for token in best.src_tokens)
        self.unknown += len(best.unknown)

    def __str__(self) -> str:
        share = self.unknown / max(self.words, 1)
        return f"translated {self.lines:,} lines; {share:.1%} of their {self.words:,} words were unknown, and copied"


def _awaits_size(args: argparse.Namespace) -> bool:
    """Tells whether `auto` must see the text first. A pipe may bring one line, or a million."""
    return args.device == "auto" and (args.input == "-" or is_stream(Path(args.input)))


def _translate_lines(args: argparse.Namespace, system: "smt.Translator", terms: "smt.Bitext") -> list["smt.FilledGap"]:
    """Writes each line's translations as soon as they are made, so that long n-best lists do not pile up."""
    from torch_smt.runtime.device import is_small_job
    from torch_smt.systems.nbest import nbest_lines
    from torch_smt.systems.translation import Flags

    reserve = system.reserving(terms, args.protect)
    count = 1 if args.nbest is None else args.nbest
    tally = _Tally()
    flags = Flags()
    awaits_size = _awaits_size(args)
    characters = 0
    with atomic_output(os.devnull if args.rank else args.output) as stream:
        for gaps in _read_blocks(args, system):
            characters += sum(len(gap.text) for gap in gaps)
            if awaits_size and not is_small_job("translating", characters):
                system.to("auto")
                awaits_size = False
            lists = system.stream(gaps, count, None, reserve, matches=bool(args.review))
            for gap, translations in zip(gaps, lists, strict=True):
                best = translations[0]
                write_lines(stream, nbest_lines([translations], tally.lines) if args.nbest else [best.text])
                tally.add(best)
                flags.count(best)
                if args.review:
                    draft = smt.FilledGap(args.input, gap.line, gap.text, best, gap.context, best.messages, gap.id)
                    tally.drafts.append(draft)
            stream.flush()
    log.info(str(tally))
    flags.report()
    return tally.drafts


def _fill(args: argparse.Namespace, system: "smt.Translator", terms: "smt.Bitext") -> list["smt.FilledGap"]:
    return smt.translate_file(
        system,
        args.input,
        args.output or "-",
        terms=terms,
        protect=args.protect,
        languages=(args.src_lang, args.tgt_lang),
        split=args.split,
        overwrite=args.overwrite,
        check_inputs=args.check_inputs,
        **files.layout_options(args),
    )


def run(args: argparse.Namespace) -> None:
    from torch_smt.runtime.device import job_of
    from torch_smt.systems.file_translation import check_review, write_review

    fills = _gives_the_file_back(args)
    output = None if fills else args.output or "-"  # translate_file names its own outputs
    arguments.start(args, [args.model, args.input, args.terms], [output, args.review], "translating")
    if args.review:
        check_review(args.review)
    system = smt.load(args.model, device="cpu" if _awaits_size(args) and not fills else args.device)
    system.search = arguments.read_settings(args, system.search)
    terms = _read_terms(args, system)
    with job_of(arguments.input_bytes([args.input]) * system.search.beam, _LEAST_WORK_FOR_KERNELS):
        drafts = _fill(args, system, terms) if fills else _translate_lines(args, system, terms)
    if args.review and not args.rank:
        write_review(args.review, drafts)
