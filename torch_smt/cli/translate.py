"""`torch-smt translate`"""

import argparse
import os
from pathlib import Path

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.decode.settings import SearchSettings
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import atomic_output, write_lines
from torch_smt.runtime.progress import log

_LEAST_BYTES_FOR_A_GPU = 20_000


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "translate", "Translate a file or a pipe, line by line.", run)
    parser.add_argument("-m", "--model", required=True, metavar="M.pt", help="a checkpoint, or a moses.ini")
    arguments.add_input(parser, "one sentence a line, or a TMX, XLIFF or PO file")
    arguments.add_output(parser)
    parser.add_argument("--nbest", type=int, metavar="N", help="write N translations a line in Moses's n-best format")
    parser.add_argument("--terms", metavar="FILE", help="src terms and the translations that they must get")
    arguments.add_protect(parser)
    arguments.add_layout(parser)
    parser.set_defaults(shared=True)
    arguments.add_settings(parser, SearchSettings(), stored=True)


def run(args: argparse.Namespace) -> None:
    from torch_smt.runtime.parallel import read_ahead
    from torch_smt.systems.nbest import nbest_lines

    arguments.start(args, [args.model, args.input, args.terms], [args.output])
    arguments.choose_device(args, [args.input], _LEAST_BYTES_FOR_A_GPU)
    system = smt.load(args.model, device=args.device)
    system.search = arguments.read_settings(args, system.search)
    entries = smt.read_word_list(args.terms, encoding=args.encoding) if args.terms else ()
    try:
        system.reserving(entries, ())
    except SmtError as error:
        raise SmtError(f"{args.terms}: {error}") from None
    reserve, done, words, unknown = system.reserving(entries, args.protect), 0, 0, 0
    with atomic_output(os.devnull if args.rank else args.output) as stream:
        blocks = files.read_side(args, args.input, "src", system.languages)
        # A thread that waited on a pipe could not be stopped.
        for lines in read_ahead(blocks) if Path(args.input).is_file() else blocks:
            lists = list(system.stream(lines, 1 if args.nbest is None else args.nbest, None, reserve))
            write_lines(
                stream, nbest_lines(lists, done) if args.nbest else (translations[0].text for translations in lists)
            )
            stream.flush()
            done += len(lines)
            words += sum(token[0].isalpha() for best, *_ in lists for token in best.src_tokens)
            unknown += sum(len(best.unknown) for best, *_ in lists)
    share = unknown / max(words, 1)
    log.info(f"translated {done:,} lines; {share:.1%} of their {words:,} words were unknown, and passed through")
