"""Training, a test set and single sentences on the CPU, beside another checkout. Each is timed in a process of its own.

`data` holds `{train,dev,test}.LANGUAGE[.gz]`.
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from timing import TORCH_SMT, benchmark_parser, folder, row, timed

parser = benchmark_parser(__doc__)
parser.add_argument("--src", default="fr")
parser.add_argument("--tgt", default="en")
parser.add_argument("--pretokenized", action="store_true")
parser.add_argument("--against", type=folder, help="a checkout of another version")
parser.add_argument("--loaded", type=Path, metavar="M.pt", help="only time this checkpoint, in this process")
args = parser.parse_args()
ROOT = Path(__file__).resolve().parents[2]
train, dev, test = (
    [next(args.data.glob(f"{part}.{code}*")) for code in (args.src, args.tgt)] for part in ("train", "dev", "test")
)


def time_loaded() -> None:
    """The best of three for the test set, and the median of 100 sentences."""
    import torch_smt as smt

    def seconds(lines: list[str]) -> float:
        start = time.perf_counter()
        system.translate(lines)
        return time.perf_counter() - start

    system, pairs = smt.load(args.loaded, device="cpu"), smt.read_bitext(*test)
    bleu = smt.score_translations(system.translate(pairs.src), pairs.tgt, pretokenized=args.pretokenized).bleu
    whole = min(seconds(pairs.src) for _ in range(3))
    one = statistics.median(seconds([line]) for line in pairs.src[:100])
    row("  once loaded", "BLEU", bleu, "test set", whole, "s, one sentence", 1000 * one, "ms")


if args.loaded:
    time_loaded()
    sys.exit()
args.work.mkdir(parents=True, exist_ok=True)
os.chdir(args.work)
for checkout in filter(None, (ROOT, args.against)):
    os.environ["PYTHONPATH"], model = str(checkout), args.work / f"{checkout.name}.pt"
    files = ["--src", train[0], "--tgt", train[1], "--dev-src", dev[0], "--dev-tgt", dev[1]]
    flags = ["--pretokenized"] * args.pretokenized
    row(
        f"{checkout.name}: text to tuned checkpoint",
        timed(*TORCH_SMT, "train", *files, *flags, "--device", "cpu", "-o", model),
    )
    languages = ["--src", args.src, "--tgt", args.tgt]
    subprocess.run(
        [
            sys.executable,
            ROOT / "recipes/benchmarks/speed.py",
            args.data,
            "--work",
            args.work,
            *languages,
            *flags,
            "--loaded",
            model,
        ],
        check=True,
    )

os.environ |= {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(args.work / f"empty-{time.time_ns()}")}
importing = min(timed(sys.executable, "-c", "import torch").seconds for _ in range(2))
row(
    "the first quickstart, in imports of torch",
    timed(sys.executable, ROOT / "recipes" / "quickstart.py").seconds / importing,
)
