"""What it costs a pair to score and to align held-out text, beside what it costs to train on it.

The models learn from every other pair at the start of `train.{fr,en}[.gz]`, and the pairs between are held out. A first
pass goes from text to counts, as scoring goes from text to a perplexity. A later pass finds its text numbered, and its
word pairs looked up. Times are those of the CPU, for the quicker of two runs.
"""

import copy
import time
from collections.abc import Callable
from functools import partial

from timing import benchmark_parser, row, unpacked

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--pairs", type=int, default=20_000, help="to train on, and to hold out")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)
text = smt.read_bitext(*(unpacked(args.data / f"train.{language}", args.work) for language in ("fr", "en")))
train = text[0 : 2 * args.pairs : 2]
held_out = text[1 : 2 * args.pairs : 2]
encode = partial(smt.encode, pretokenized=True, device="cpu")


def microseconds_a_pair(job: Callable[[], object]) -> float:
    times = []
    for _ in range(2):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return 1e6 * min(times) / len(held_out)


def first_pass(em: smt.EM) -> None:
    smt.EM(encode(train), em.table, smoothing=em.smoothing).train(copy.deepcopy(em.model), 1)


em = smt.EM(encode(train), smoothing=5)
for model in (smt.Model1(), smt.Model2(), smt.DiagonalModel(), smt.Hmm(), smt.Model3(), smt.Model4()):
    em.train(model, 1)
    jobs = {
        "first pass": partial(first_pass, em),
        "later pass": partial(em.train, model, 1),
        "scoring": partial(em.perplexity, held_out),
        "aligning": partial(em.align, held_out),
    }
    row(f"{model.name}, µs a pair", *(cell for name, job in jobs.items() for cell in (name, microseconds_a_pair(job))))
