"""AER, time and memory of whole processes, on a folder with `bitext.txt[.gz]`, `dev.gold` and `test.gold`."""

import statistics
import time

from timing import TORCH_SMT, Cost, benchmark_parser, folder, row, timed, unpacked

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--fast-align", type=folder, help="the folder of fast_align and atools, to run them too")
parser.add_argument("--eflomal", action="store_true", help="run eflomal too; needs --fast-align for atools")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)
bitext = unpacked(args.data / "bitext.txt", args.work)
forward, reverse, links = (args.work / name for name in ("forward", "reverse", "links"))
first, gold = len(smt.read_lines(args.data / "dev.gold")), smt.read_links(args.data / "test.gold")


def error_rate() -> float:
    tested = args.work / "tested"
    tested.write_text("".join(f"{line}\n" for line in smt.read_lines(links)[first : first + len(gold.sure)]))
    return smt.score_links(smt.read_links(tested, base=0).possible, gold).aer


def report_peer(name: str, cost: Cost) -> None:
    """With its best heuristic."""
    results = []
    for heuristic in ("intersect", "grow-diag", "grow-diag-final-and"):
        merging = timed(args.fast_align / "atools", "-i", forward, "-j", reverse, "-c", heuristic, stdout=links)
        results.append((error_rate(), cost + merging))
    aer, total = min(results, key=lambda result: result[0])
    row(name, total.seconds, "s", "AER", aer)


for flags in ([], ["--fast"]):
    cost = timed(*TORCH_SMT, "align", "-i", bitext, "-o", links, "--device", "cpu", *flags)
    row(" ".join(["torch-smt align", *flags]), cost, "AER", error_rate())
if args.fast_align:
    command = [args.fast_align / "fast_align", "-i", bitext, "-d", "-o", "-v"]
    report_peer("fast_align", timed(*command, stdout=forward) + timed(*command, "-r", stdout=reverse))
if args.eflomal:
    report_peer("eflomal", timed("eflomal-align", "-i", bitext, "-f", forward, "-r", reverse, "--overwrite"))

corpus = smt.read_bitext(bitext)
aligner = smt.Aligner(device="cpu")
delays = []
aligner.train(corpus[200:])
for pair in corpus[:200]:
    start = time.perf_counter()
    aligner.align([pair])[0]
    delays.append(time.perf_counter() - start)
row("one new pair, median ms", 1000 * statistics.median(delays))
