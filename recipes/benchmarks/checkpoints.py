"""Checkpoints' sizes, training times and test scores, beside a checkout of another version.

`data` is the folder of all corpora. A set is named as FOLDER:SRC:TGT, and its folder under `raw` holds
`{train,dev,test}.LANGUAGE[.gz]`. Each version trains and translates through its own command line, and they take turns.
"""

import os
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from sacrebleu import corpus_bleu, corpus_chrf
from timing import TORCH_SMT, benchmark_parser, folder, row, timed

import torch_smt as smt

SETS = [
    "published/lug:en:lug",
    "books/sw:en:sw",
    "books/ppk:en:ppk",
    "testaments/sw:sw:en",
    "testaments/uk:uk:en",
    "testaments/gu:gu:en",
    "testaments/qu:qu:en",
]
VERSIONS = ["released", "unpruned", "now"]

parser = benchmark_parser(__doc__)
parser.add_argument("--released", type=folder, required=True, help="a checkout of the version to compare with")
parser.add_argument("--sets", nargs="+", default=SETS, metavar="FOLDER:SRC:TGT")
parser.add_argument("--versions", nargs="+", choices=VERSIONS, default=VERSIONS)
parser.add_argument("--seeds", type=int, default=1, help="each figure is the mean of so many")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)
os.chdir(args.work)  # or Python would import the package from the folder that this was started in


class Figures(NamedTuple):
    megabytes: float
    training: float  # seconds from raw text to a tuned checkpoint
    translating: float  # seconds for the test set, loading included
    bleu: float
    chrf: float


def measure(version: str, name: str, seed: int) -> Figures:
    corpus, *languages = name.split(":")
    train, dev, test = (
        [next((args.data / "raw" / corpus).glob(f"{part}.{code}*")) for code in languages]
        for part in ("train", "dev", "test")
    )
    os.environ["PYTHONPATH"] = str(args.released if version == "released" else Path(__file__).resolve().parents[2])
    checkpoint = args.work / "system.pt"
    output = args.work / f"{version}.{'-'.join(languages)}.out"
    files = ["--src", train[0], "--tgt", train[1], "--dev-src", dev[0], "--dev-tgt", dev[1]]
    flags = ["--seed", seed, "--device", "cpu"]
    if version == "unpruned":
        flags.append("--no-prune-phrases")
    training = timed(*TORCH_SMT, "train", *files, *flags, "-o", checkpoint)
    translating = timed(*TORCH_SMT, "translate", "-m", checkpoint, "-i", test[0], "-o", output, "--device", "cpu")
    outputs = smt.read_lines(output)
    references = [smt.read_lines(test[1])]
    return Figures(
        megabytes=checkpoint.stat().st_size / 1e6,
        training=training.seconds,
        translating=translating.seconds,
        bleu=corpus_bleu(outputs, references).score,
        chrf=corpus_chrf(outputs, references).score,
    )


for name in args.sets:
    runs = [[measure(version, name, seed) for version in args.versions] for seed in range(args.seeds)]
    for version, own in zip(args.versions, zip(*runs)):
        means = Figures(*map(mean, zip(*own)))
        row(f"{name}, {version}", *(cell for pair in means._asdict().items() for cell in pair))
