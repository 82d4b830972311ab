"""`torch-smt export`"""

import argparse
from pathlib import Path

import torch_smt as smt
from torch_smt.cli import arguments
from torch_smt.runtime.files import plain_suffix


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "export", "Convert between a checkpoint and Moses's files.", run)
    parser.add_argument("-m", "--model", required=True, metavar="M.pt", help="a checkpoint, or a moses.ini")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="a folder for Moses's files, or M.pt")


def run(args: argparse.Namespace) -> None:
    from torch_smt.systems.moses import FILES

    to_checkpoint = plain_suffix(args.output) == ".pt"
    arguments.start(args, [args.model], [args.output] if to_checkpoint else [Path(args.output, name) for name in FILES])
    system = smt.load(args.model, device=args.device)
    if to_checkpoint:
        system.save(args.output)
    else:
        smt.export_moses(system, args.output)
