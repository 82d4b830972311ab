"""`torch-smt translate`"""

import argparse

import torch_smt as smt
from torch_smt.cli import arguments
from torch_smt.core.files import atomic_output, write_lines
from torch_smt.decode.settings import SearchSettings
from torch_smt.text.lines import read_line_blocks


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "translate", "Translate a file or a pipe, line by line.", run)
    parser.add_argument("-m", "--model", required=True, metavar="M.pt")
    arguments.add_input(parser, "one sentence a line")
    arguments.add_output(parser)
    parser.add_argument("--nbest", type=int, metavar="N", help="write N translations a line in Moses's n-best format")
    arguments.add_settings(parser, SearchSettings, stored=True)


def run(args: argparse.Namespace) -> None:
    from torch_smt.systems.nbest import nbest_lines

    arguments.start(args, [args.model, args.input], [args.output])
    system = smt.load(args.model, device=args.device)
    system.search = arguments.read_settings(args, system.search)
    done = 0
    with atomic_output(args.output) as stream:
        for lines in read_line_blocks(args.input, args.encoding):
            if args.nbest is None:
                write_lines(stream, system.translate(lines))
            else:
                write_lines(stream, nbest_lines(system._translations(lines, args.nbest, None), done))
            stream.flush()
            done += len(lines)
