"""`torch-smt translate`"""

import argparse
import os
from pathlib import Path
from typing import IO, Any

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.decode.settings import SearchSettings
from torch_smt.formats.layout import check_plain_output, promised_format
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import atomic_output, is_folder, write_lines
from torch_smt.runtime.progress import log

_LEAST_BYTES_FOR_A_GPU = 20_000
_LEAST_WORK_FOR_KERNELS = 5000 * SearchSettings().beam
"""The work is the input's bytes times the beam."""


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "translate", "Translate lines, or fill the gaps of a file or folder.", run)
    parser.add_argument("-m", "--model", required=True, metavar="M.pt", help="a checkpoint, or a moses.ini")
    arguments.add_input(parser, "one sentence a line; or PO, XLIFF, TMX or a table, which -o of the same kind fills in")
    arguments.add_output(parser)
    parser.add_argument("--nbest", type=int, metavar="N", help="write N translations a line in Moses's n-best format")
    arguments.add_word_list(parser, "--terms", "src terms and the translations that they must get")
    parser.add_argument("--review", metavar="FILE", help="list the drafts, the least confident first")
    arguments.add_protect(parser)
    arguments.add_layout(parser)
    parser.set_defaults(shared=True)
    arguments.add_settings(parser, SearchSettings(), stored=True)


def _gives_the_file_back(args: argparse.Namespace) -> bool:
    if is_folder(args.input):
        require(bool(args.output) and not args.nbest, f"{args.input}: a folder needs -o FOLDER, and takes no --nbest")
        return True
    if args.nbest:
        check_plain_output(args.output)
    return bool(promised_format(args.output))  # translate_file refuses an input in another format


def _translate_lines(
    args: argparse.Namespace, system: "smt.Translator", terms: Any, stream: IO[bytes]
) -> list["smt.FilledGap"]:
    from torch_smt.runtime.parallel import read_ahead
    from torch_smt.systems.nbest import nbest_lines
    from torch_smt.systems.translation import Flags

    reserve, done, words, unknown, reviewed = system.reserving(terms, args.protect), 0, 0, 0, []
    flags = Flags()
    blocks = files.read_gaps(args, args.input, "src", system.languages)
    # A thread that waited on a pipe could not be stopped.
    for gaps in read_ahead(blocks) if Path(args.input).is_file() else blocks:
        lists = list(system.stream(gaps, 1 if args.nbest is None else args.nbest, None, reserve))
        write_lines(
            stream, nbest_lines(lists, done) if args.nbest else (translations[0].text for translations in lists)
        )
        stream.flush()
        done += len(gaps)
        words += sum(token[0].isalpha() for best, *_ in lists for token in best.src_tokens)
        unknown += sum(len(best.unknown) for best, *_ in lists)
        for best, *_ in lists:
            flags.count(best)
        if args.review:
            reviewed += [
                smt.FilledGap(args.input, gap.line, gap.text, best, gap.context, best.messages)
                for gap, (best, *_) in zip(gaps, lists)
            ]
    share = unknown / max(words, 1)
    log.info(f"translated {done:,} lines; {share:.1%} of their {words:,} words were unknown, and passed through")
    flags.report()
    return reviewed


def run(args: argparse.Namespace) -> None:
    from torch_smt.runtime.device import job_of
    from torch_smt.systems.file_translation import check_review, write_review

    fills = _gives_the_file_back(args)
    output = None if fills else args.output or "-"  # translate_file names its own outputs
    arguments.start(args, [args.model, args.input, args.terms], [output, args.review])
    if args.review:
        check_review(args.review)
    arguments.choose_device(args, [args.input], _LEAST_BYTES_FOR_A_GPU)
    system = smt.load(args.model, device=args.device)
    system.search = arguments.read_settings(args, system.search)
    terms = files.read_entries(args, args.terms, system.languages)
    try:
        system.reserving(terms, ())
    except SmtError as error:
        raise SmtError(f"{args.terms}: {error}") from None
    with job_of(arguments.input_bytes([args.input]) * system.search.beam, _LEAST_WORK_FOR_KERNELS):
        if fills:
            layout: dict[str, Any] = files.layout_options(args) | {"languages": (args.src_lang, args.tgt_lang)}
            filled = smt.translate_file(system, args.input, args.output, terms=terms, protect=args.protect, **layout)
        else:
            with atomic_output(os.devnull if args.rank else args.output) as stream:
                filled = _translate_lines(args, system, terms, stream)
    if args.review and not args.rank:
        write_review(args.review, filled)
