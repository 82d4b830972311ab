"""What raw text costs the host, beside a checkout of another version. `data` is `raw/multi30k`.

Each version runs in a process of its own, on one thread, with a system that it has trained itself. They take turns,
and each figure is the least CPU time of all rounds.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import mean

from timing import benchmark_parser, folder, row

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--released", type=folder, required=True, help="a checkout of the version to compare with")
parser.add_argument("--rounds", type=int, default=3)
parser.add_argument("--measure", type=Path, metavar="M.pt", help="only print the figures of the version imported")
args = parser.parse_args()

SINGLE_SENTENCES = 200
REPEATS = 3


def read(name: str) -> smt.Bitext:
    return smt.read_bitext(args.data / f"{name}.en.gz", args.data / f"{name}.fr.gz")


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def seconds_outside_search(work: Callable[[], object]) -> float:
    """The public API does not part the search from the rest, so this times the one method that holds it."""
    decoder = sys.modules["torch_smt.decode.search.decoder"].Decoder
    decode = decoder.decode
    searching = 0.0

    def timed_decode(*arguments: object) -> object:
        nonlocal searching
        start = time.process_time()
        derivations = decode(*arguments)
        searching += time.process_time() - start
        return derivations

    decoder.decode = timed_decode
    seconds = cpu_seconds(work)
    decoder.decode = decode
    return seconds - searching


def measure(checkpoint: Path) -> dict[str, float]:
    corpus = read("train")
    dev = read("val")
    if not checkpoint.exists():
        smt.train(corpus, dev=dev[:200], device="cpu").save(checkpoint)
    encoding = min(cpu_seconds(lambda: smt.encode(corpus, device="cpu")) for _ in range(REPEATS))

    system = smt.load(checkpoint, device="cpu")
    lines = [*read("test_2016_flickr").src, *dev.src]
    with_checks = min(seconds_outside_search(partial(system.nbest, lines)) for _ in range(REPEATS))
    text_alone = min(seconds_outside_search(partial(system.translate, lines)) for _ in range(REPEATS))
    singles = [partial(system.translate, [line]) for line in lines[:SINGLE_SENTENCES]]
    passes = [list(map(cpu_seconds, singles)) for _ in range(REPEATS)]
    one_by_one = map(min, zip(*passes))
    return {
        "encode, s": encoding,
        "nbest, outside the search, µs a line": 1e6 * with_checks / len(lines),
        "translate, likewise": 1e6 * text_alone / len(lines),
        "one sentence, ms": 1e3 * mean(one_by_one),
    }


def figures_of(checkout: Path, name: str) -> dict[str, float]:
    environment = {**os.environ, "PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
    command = [sys.executable, *sys.argv, "--measure", str(args.work / f"host-{name}.pt")]
    return json.loads(subprocess.check_output(command, env=environment))


if args.measure:
    print(json.dumps(measure(args.measure)))
else:
    args.work.mkdir(parents=True, exist_ok=True)
    here = Path(__file__).resolve().parents[2]
    rounds = [(figures_of(args.released, "released"), figures_of(here, "now")) for _ in range(args.rounds)]
    for name in rounds[0][0]:
        before = min(released[name] for released, _ in rounds)
        after = min(now[name] for _, now in rounds)
        row(name, "released", before, "now", after, "times as fast", before / after)
