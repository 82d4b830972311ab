"""Launches and host syncs on a simulated GPU of 80 GB, on the Hansards. It needs a checkout, and no GPU.

A launch is an operator that is not a view, or a Triton kernel. Batches grow with a corpus, so an evenly spaced part of
it takes as many steps as the whole. Dev and test sets are one batch, whose longest line sets the number of steps.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from timing import folder, row

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import torch_smt as smt
from tests.fake_gpu import fake_gpu

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=folder, help="the Hansards' folder")
parser.add_argument("--every", type=int, default=6, metavar="N", help="train on every Nth pair (default: 6)")
parser.add_argument("--jobs", nargs="+", choices=("align", "train"), default=("align", "train"))
args = parser.parse_args()
LONGEST = 29


def read(part: str) -> smt.Bitext:
    return smt.read_bitext(*(next(args.data.glob(f"{part}.{language}*")) for language in ("fr", "en")))


def longest_and_some(corpus: smt.Bitext, limit: int = 100) -> smt.Bitext:
    fitting = [pair for pair in corpus if len(pair[0].split()) <= limit]
    return smt.Bitext.of([max(fitting, key=lambda pair: len(pair[0].split())), *fitting[:20]])


def report(name: str) -> None:
    by_file = Counter()
    for line, count in gpu.launches.items():
        by_file[line.partition(":")[0].removeprefix("torch_smt.")] += count
    row(name, "launches", gpu.launches.total(), "syncs", gpu.syncs.total())
    row("", ", ".join(f"{file} {count:,}" for file, count in by_file.most_common(12)))
    gpu.launches.clear()
    gpu.syncs.clear()


class Shapes(smt.Model1):
    """Only adds up the sizes of its batches."""

    padded = real = 0

    def expect(self, batch: smt.PairBatch, emissions: smt.Emissions) -> smt.Expectation:
        self.padded += emissions.words.numel()
        self.real += int((batch.src_lengths * batch.tgt_lengths).sum())
        return super().expect(batch, emissions)


corpus = read("train")[:: args.every]
with fake_gpu(counting=True) as gpu:
    if "align" in args.jobs:
        smt.Aligner(device="cuda").train(corpus)[0]
        report("align")
        shapes = smt.EM(smt.encode(corpus, pretokenized=True, device="cuda")).train(Shapes(), passes=1)
        row("cells with padding, over real cells", shapes.padded / shapes.real)
        gpu.launches.clear()
        gpu.syncs.clear()
    if "train" in args.jobs:
        system = smt.train(corpus, dev=longest_and_some(read("dev")), pretokenized=True, device="cuda")
        report("train and tune")
        lines = longest_and_some(read("test"), LONGEST).src
        sentences = system.language_pair.encode(lines, system.device).sentences
        gpu.launches.clear()
        gpu.syncs.clear()
        system.engine.decoder().decode(sentences)
        report(f"the search, longest line {len(lines[0].split())}")
        system.translate(lines)
        report("the same from text to text")
