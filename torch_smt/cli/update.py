"""`torch-smt update`"""

import argparse

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import plain_suffix

_LEAST_BYTES_FOR_KERNELS = 100_000


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(
        commands, "update", "Add approved pairs to a translator, without training it again.", run
    )
    parser.add_argument("-m", "--model", required=True, metavar="M.pt", help="a checkpoint")
    arguments.add_corpus(parser, several=True)
    parser.add_argument("-o", "--output", metavar="M.pt", help="default: in place of the model")


def run(args: argparse.Namespace) -> None:
    from torch_smt.runtime.device import job_of

    require(plain_suffix(args.output or args.model) != ".ini", "the result is a checkpoint: give -o M.pt")
    arguments.start(args, files.corpora_files(args), [args.output or args.model])
    with job_of(arguments.input_bytes(files.corpora_files(args)), _LEAST_BYTES_FOR_KERNELS):
        system = smt.load(args.model, device=args.device)
        system.update(smt.Bitext.joined(files.read_corpora(args, system.languages), trusts_all=True))
    system.save(args.output or args.model)
