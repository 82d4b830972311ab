"""Train French to English on the tokenised Canadian Hansards, save, reload, and score the test set. A rerun resumes."""

import argparse
from pathlib import Path

import torch_smt as smt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="holds {train,dev,test}.{fr,en}[.gz]")
parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"), metavar="DIR")
parser.add_argument("--device", default="auto")
args = parser.parse_args()
path = args.checkpoints / "hansards-fr-en.pt"


def read(part: str) -> smt.Bitext:
    files = (args.data / f"{part}.{language}" for language in ("fr", "en"))
    return smt.read_bitext(*(file if file.exists() else f"{file}.gz" for file in files))


try:
    smt.configure()
    train, dev, test = map(read, ("train", "dev", "test"))
    smt.train(train, dev=dev, pretokenized=True, cache=path.with_suffix(".stages"), device=args.device).save(path)
    print(f"Saved {path}")
    translations = smt.load(path, device=args.device).translate(test.src)
    print(smt.score_translations(translations, test.tgt, pretokenized=True))
except smt.SmtError as error:
    parser.exit(1, f"error: {error}\n")
