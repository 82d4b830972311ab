"""AER, time and memory of whole processes, on a folder with `bitext.txt[.gz]`, `dev.gold` and `test.gold`.

With `--encoder` it also aligns with that encoder, and by the encoder's matches alone. Both read `cased.txt.gz` if the
folder has it. In a large corpus the encoder reads only the pairs that have gold links.
"""

import statistics
import time

from timing import TORCH_SMT, Cost, benchmark_parser, folder, row, timed, unpacked

import torch_smt as smt
from torch_smt.align.priors import MATCH
from torch_smt.text.vocabulary import IndexedText

MOST_PAIRS_READ = 2000
LEAST_MATCH = 0.5

parser = benchmark_parser(__doc__)
parser.add_argument("--fast-align", type=folder, help="the folder of fast_align and atools, to run them too")
parser.add_argument("--eflomal", action="store_true", help="run eflomal too; needs --fast-align for atools")
parser.add_argument("--encoder", metavar="NAME_OR_FOLDER", help="run with this encoder too")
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


def report_encoder() -> None:
    """The times are CPU seconds within this process, once the encoder is loaded and the kernels are compiled."""
    cased = args.data / "cased.txt.gz"
    corpus = smt.read_bitext(cased if cased.exists() else bitext)
    tested = slice(first, first + len(gold.sure))
    pairs_read = len(corpus) if len(corpus) <= MOST_PAIRS_READ else tested.stop
    encoder = smt.Encoder(args.encoder, device="cpu")

    # 1. The encoder alone.
    src, tgt = IndexedText.of(corpus.src[:pairs_read]), IndexedText.of(corpus.tgt[:pairs_read])
    start = time.process_time()
    table = encoder.similarities(src, tgt)
    encoder_seconds = time.process_time() - start
    alone = []
    for first_cell, rows, columns in zip(table.starts[tested], src.lines.lengths[tested], tgt.lines.lengths[tested]):
        matches = table.values[first_cell : first_cell + rows * columns, MATCH].view(rows, columns)
        alone.append([(i, j) for i, j in (matches > LEAST_MATCH).nonzero().tolist()])
    row(f"the encoder alone, {pairs_read} pairs", encoder_seconds, "s", "AER", smt.score_links(alone, gold).aer)

    # 2. The aligner without it, and with those similarities ready made. Each has its best of three runs.
    encoder.similarities = lambda src, tgt: table
    for name, used in {"the aligner alone": None, "with the encoder, less its time": encoder}.items():
        seconds = []
        for _ in range(3):
            start = time.process_time()
            found = smt.Aligner(device="cpu", encoder=used).train(corpus, encoder_pairs=pairs_read if used else None)
            seconds.append(time.process_time() - start)
        row(name, min(seconds), "s", "AER", smt.score_links([pair.links for pair in found[tested]], gold).aer)


for flags in ([], ["--fast"]):
    cost = timed(*TORCH_SMT, "align", "-i", bitext, "-o", links, "--device", "cpu", *flags)
    row(" ".join(["torch-smt align", *flags]), cost, "AER", error_rate())
if args.fast_align:
    command = [args.fast_align / "fast_align", "-i", bitext, "-d", "-o", "-v"]
    report_peer("fast_align", timed(*command, stdout=forward) + timed(*command, "-r", stdout=reverse))
if args.eflomal:
    report_peer("eflomal", timed("eflomal-align", "-i", bitext, "-f", forward, "-r", reverse, "--overwrite"))
if args.encoder:
    report_encoder()

corpus = smt.read_bitext(bitext)
aligner = smt.Aligner(device="cpu")
delays = []
aligner.train(corpus[200:])
for pair in corpus[:200]:
    start = time.perf_counter()
    aligner.align([pair])[0]
    delays.append(time.perf_counter() - start)
row("one new pair, median ms", 1000 * statistics.median(delays))
