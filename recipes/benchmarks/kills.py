"""Kills `train` with SIGKILL at random moments, runs the same command again, and compares the models' bytes."""

import argparse
import hashlib
import random
import subprocess
import tempfile
from pathlib import Path

from timing import TORCH_SMT, row, timed

parser = argparse.ArgumentParser(description=__doc__, epilog="Any other arguments go to train, which is given its -o.")
parser.add_argument("--kills", type=int, default=20, metavar="N")
args, arguments = parser.parse_known_args()
rng = random.Random(0)

with tempfile.TemporaryDirectory() as folder:
    model = Path(folder, "model.pt")
    command = [*TORCH_SMT, "train", *arguments, "-o", str(model)]
    seconds = timed(*command).seconds
    wanted, same = hashlib.sha256(model.read_bytes()).digest(), 0
    for _ in range(args.kills):
        ended = True
        while ended:  # a run that was quicker than the moment is drawn again
            model.unlink()
            moment = rng.uniform(0, seconds)
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
                try:
                    process.wait(moment)
                except subprocess.TimeoutExpired:
                    process.kill()
                    ended = False
        rest = timed(*command).seconds
        identical = hashlib.sha256(model.read_bytes()).digest() == wanted and list(Path(folder).iterdir()) == [model]
        same += identical
        row(
            f"killed at {moment:.1f} s of {seconds:.1f}",
            f"{rest:.1f} s more",
            "identical" if identical else "DIFFERENT",
        )
    row("identical", f"{same} of {args.kills}")
    parser.exit(int(same != args.kills))
