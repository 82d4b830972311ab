"""How often `compare_runs` calls a difference significant: between seeds of one system, and against a worse variant.

`data` holds tokenised `{train,dev,test}.{fr,en}[.gz]`. Each trial draws three seeds a side, and no seed serves both.
The variants are the same systems with a narrower search.
"""

import random
from dataclasses import replace
from statistics import mean

from timing import benchmark_parser, row, unpacked

import torch_smt as smt

VARIANTS = {
    "the system itself": {},
    "a beam of 1": {"beam": 1},
    "two translations a phrase": {"translations": 2},
    "one translation a phrase": {"translations": 1},
}

parser = benchmark_parser(__doc__)
parser.add_argument("--pairs", type=int, default=2000, help="to train on")
parser.add_argument("--seeds", type=int, default=12)
parser.add_argument("--trials", type=int, default=100)
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)
train, dev, test = (
    smt.read_bitext(*(unpacked(args.data / f"{part}.{language}", args.work) for language in ("fr", "en")))
    for part in ("train", "dev", "test")
)

outputs: dict[str, list[list[str]]] = {name: [] for name in VARIANTS}
for seed in range(args.seeds):
    settings = smt.TrainSettings(seed=seed)
    system = smt.train(train[: args.pairs], dev=dev[:300], pretokenized=True, settings=settings)
    search = system.search
    for name, changes in VARIANTS.items():
        system.search = replace(search, **changes)
        outputs[name].append(system.translate(test.src))

draws = random.Random(0)
for name, runs in outputs.items():
    significant = 0
    for _ in range(args.trials):
        seeds = draws.sample(range(args.seeds), 6)
        baseline = [outputs["the system itself"][seed] for seed in seeds[:3]]
        variant = [runs[seed] for seed in seeds[3:]]
        bleu, _ = smt.compare_runs(variant, baseline, test.tgt, pretokenized=True)
        significant += bleu.p_value < 0.05
    score = mean(smt.score_translations(run, test.tgt, pretokenized=True).bleu for run in runs)
    row(name, "mean BLEU", score, "significant in", significant, "of", args.trials)
