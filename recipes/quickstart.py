"""Train on the sample inside the package, save, reload, and translate unseen sentences. Needs no network."""

import argparse
from pathlib import Path

import torch_smt as smt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"), metavar="DIR")
parser.add_argument("--device", default="auto")
args = parser.parse_args()
path = args.checkpoints / "quickstart-fr-en.pt"

try:
    smt.configure()
    smt.train(smt.sample_bitext("train"), device=args.device).save(path)
    print(f"Saved {path}\n")

    test = smt.sample_bitext("test")
    translations = smt.load(path, device=args.device).translate(test.src)
except smt.SmtError as error:
    parser.exit(1, f"error: {error}\n")

for french, english in zip(test.src, translations):
    print(f"{french}\n  -> {english}")
print(f"\n{smt.score_translations(translations, test.tgt)}")
