"""Decoding speed beside Moses2, on the same tables. `data` holds tokenised `{train,dev,test}.LANGUAGE[.gz]`.

The tables are those of `--preset fast`, tuned again on the features that Moses has. Loading is left out. Each decoder
counts at its fastest setting whose BLEU is within 0.2 of the best that either reaches.
"""

import os
import re
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from timing import benchmark_parser, folder, row, unpacked

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--src", default="fr")
parser.add_argument("--tgt", default="en")
parser.add_argument("--moses2", type=folder, required=True, help="the built program")
parser.add_argument("--pop-limits", type=int, nargs="+", default=[3, 5, 7, 10, 15, 20, 50, 400])
parser.add_argument("--beams", type=int, nargs="+", default=[1, 2, 3, 4, 5, 6, 8, 12, 16, 64])
parser.add_argument("--copies", type=int, default=10, help="how many times over the test set is given")
parser.add_argument("--rounds", type=int, default=3, help="how often the settings that qualify are timed again")
parser.add_argument("--plot", type=Path, help="draw BLEU against speed there")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)

NEAR_THE_BEST = 0.2
CONFIGURATION = args.work / "tuned" / "moses.ini"


class Run(NamedTuple):
    setting: int
    bleu: float
    speed: float  # sentences a second


def read(part: str) -> smt.Bitext:
    return smt.read_bitext(*(unpacked(args.data / f"{part}.{code}", args.work) for code in (args.src, args.tgt)))


def write_tables() -> None:
    settings = replace(smt.TrainSettings.preset("fast"), tuning_rounds=0, word_order="off")
    system = smt.train(read("train"), pretokenized=True, settings=settings, device="cpu")
    smt.export_moses(system, args.work / "untuned")
    system = smt.load(args.work / "untuned" / "moses.ini", device="cpu")
    system.tune(read("dev"))
    smt.export_moses(system, CONFIGURATION.parent)


def scored(setting: int, outputs: list[str], seconds: float) -> Run:
    bleu = smt.score_translations(outputs[: len(test)], test.tgt, pretokenized=True).bleu
    return Run(setting, bleu, len(outputs) / seconds)


def run_ours(beam: int) -> Run:
    start = time.perf_counter()
    outputs = ours.translate(lines, beam=beam)
    return scored(beam, outputs, time.perf_counter() - start)


def run_moses2(pop_limit: int) -> Run:
    """It searches by cube pruning, on every core. Its log tells when it had loaded, and when it was done."""
    search = ["-search-algorithm", "1", "-cube-pruning-pop-limit", str(pop_limit), "-threads", str(os.cpu_count())]
    text = "".join(f"{line}\n" for line in lines)
    command = [args.moses2, "-f", CONFIGURATION, *search]
    done = subprocess.run(command, input=text, capture_output=True, encoding="utf-8", check=False)
    decoding = re.search(r"Decoding took ([\d.]+)", done.stderr)
    loading = re.search(r"Loaded : \[([\d.]+)", done.stderr)
    if done.returncode or not decoding or not loading:
        sys.exit(f"Moses2 failed:\n{done.stderr[-2000:]}")
    return scored(pop_limit, done.stdout.splitlines(), float(decoding[1]) - float(loading[1]))


def draw(runs: dict[str, list[Run]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, own in runs.items():
        axes.plot([run.speed for run in own], [run.bleu for run in own], "o-", label=name)
        for run in own:
            axes.annotate(
                str(run.setting), (run.speed, run.bleu), xytext=(4, 4), textcoords="offset points", fontsize=8
            )
    axes.set(xlabel="sentences a second once loaded, on CPU", ylabel="test BLEU")
    axes.set_title(f"{args.data.name}, {args.src} to {args.tgt}, on the same tables")
    axes.legend()
    figure.savefig(args.plot, dpi=110)


if not CONFIGURATION.exists():
    write_tables()
test = read("test")
lines = list(test.src) * args.copies
ours = smt.load(CONFIGURATION, device="cpu")
ours.translate(test.src)  # loads the CPU loops

# 1. Try every setting.
decoders = {"Moses2, pop limit": (run_moses2, args.pop_limits), "torch_smt, beam": (run_ours, args.beams)}
runs = {name: list(map(decode, settings)) for name, (decode, settings) in decoders.items()}
for name, own in runs.items():
    for run in own:
        row(f"{name} {run.setting}", "BLEU", run.bleu, round(run.speed), "sentences/s")
if args.plot:
    draw(runs)

# 2. Time each decoder's quickest good setting again, in turns.
best_bleu = max(run.bleu for own in runs.values() for run in own)
chosen = {}
for name, own in runs.items():
    good = [run for run in own if run.bleu >= best_bleu - NEAR_THE_BEST]
    if not good:
        sys.exit(f"{name}: no setting comes within {NEAR_THE_BEST} of BLEU {best_bleu:.2f}")
    chosen[name] = max(good, key=lambda run: run.speed)
for _ in range(args.rounds):
    for name, (decode, _) in decoders.items():
        chosen[name] = max(chosen[name], decode(chosen[name].setting), key=lambda run: run.speed)
for name, run in chosen.items():
    row(f"fastest near the best: {name} {run.setting}", "BLEU", run.bleu, round(run.speed), "sentences/s")
theirs, own = chosen.values()
row("times as fast as Moses2", own.speed / theirs.speed)
