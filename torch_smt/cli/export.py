"""`torch-smt export`"""

import argparse
from pathlib import Path

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import check_outputs, plain_suffix


def register(commands: arguments.Commands) -> None:
    about = "Write a checkpoint as Moses's or GIZA++'s files, or Moses's files as a checkpoint."
    parser = arguments.add_command(commands, "export", about, run)
    parser.add_argument("-m", "--model", required=True, metavar="M.pt", help="a checkpoint, or a moses.ini")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="a folder for the files, or M.pt")
    about = "of the files: moses for a phrase system, giza for a word system or an EM (default: as the model is)"
    parser.add_argument("--format", choices=("moses", "giza"), help=about)


def run(args: argparse.Namespace) -> None:
    from torch_smt.models.giza import giza_files
    from torch_smt.systems.moses import FILES

    if plain_suffix(args.output) == ".pt":
        require(args.format is None, "--format writes a folder of text files, so -o cannot name a checkpoint")
        arguments.start(args, [args.model], [args.output])
        smt.load(args.model, device=args.device).save(args.output)
        return

    # Which files are written depends on the model, so they are checked once it is loaded.
    arguments.start(args, [args.model], [])
    model = files.load_model(args, "EM")
    em = model.em if isinstance(model, smt.WordSystem) else model
    if isinstance(em, smt.EM) and args.format != "moses":
        check_outputs([Path(args.output, name) for name in giza_files(em)], [])
        smt.export_giza(em, args.output)
    elif args.format == "giza":
        raise SmtError(f"{args.model}: only a word system or an EM can be written as GIZA++'s files")
    else:
        check_outputs([Path(args.output, name) for name in FILES], [])
        smt.export_moses(model, args.output)
