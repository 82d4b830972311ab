"""`torch-smt update`"""

import argparse
from contextlib import nullcontext
from pathlib import Path

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import commit_outputs, is_stream, plain_suffix, rewrite_in_place
from torch_smt.runtime.progress import held_messages, log

_LEAST_BYTES_FOR_KERNELS = 100_000


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(
        commands, "update", "Add approved pairs to a translator, without training it again.", run
    )
    parser.add_argument("-m", "--model", required=True, metavar="M.pt", help="a checkpoint")
    arguments.add_corpus(parser, several=True)
    parser.add_argument("-o", "--output", metavar="M.pt", help="default: in place of the model")
    arguments.add_check_inputs(parser)


def _is_same_file(first: str, second: str) -> bool:
    try:
        return Path(first).samefile(second)
    except (OSError, ValueError):
        return False


def run(args: argparse.Namespace) -> None:
    from torch_smt.runtime.device import job_of
    from torch_smt.runtime.locks import changing

    output = args.output or args.model
    require(plain_suffix(output) != ".ini", "the result is a checkpoint: give -o M.pt")
    corpus_files = files.corpora_files(args)
    if not args.output or _is_same_file(args.model, output):
        require(Path(output).is_file(), f"{output}: no such file")
        arguments.start(args, corpus_files, [output])
        rewrite_in_place(output)
    else:
        arguments.start(args, [*corpus_files, args.model], [output])

    # The lock is held from before the model is read until its new state is in place, so no other update is lost.
    is_file = output != "-" and not is_stream(Path(output))
    with changing(output) if is_file else nullcontext():
        with job_of(arguments.input_bytes(corpus_files), _LEAST_BYTES_FOR_KERNELS):
            system = smt.load(args.model, device=args.device)
            corpora = files.read_corpora(args, system.languages)
            if args.check_inputs:
                corpora = list(map(system.known_languages().checked_pairs, corpora))
            with held_messages() as messages:  # the user is not told of pairs that are not on the disk yet
                system.update(smt.Bitext.joined(corpora), check_inputs=False)
        system.save(output)
        commit_outputs()
    for message in messages:
        log.handle(message)
