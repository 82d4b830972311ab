"""Test AER and time of an encoder's matches alone, of the aligner alone, and of both together.

A folder has `bitext.txt[.gz]`, `dev.gold` and `test.gold`. If it has `cased.txt.gz`, that is read. In a large corpus
the encoder reads only the pairs that have gold links. Times are CPU seconds, once all is loaded and compiled.
"""

import argparse
import time
from pathlib import Path

import torch_smt as smt
from torch_smt.align.priors import MATCH
from torch_smt.text.vocabulary import IndexedText

MOST_PAIRS_READ = 2000
LEAST_MATCH = 0.5


def report(folder: Path, encoder_name: str) -> None:
    corpus = smt.read_bitext(next(folder.glob("cased.txt*"), None) or next(folder.glob("bitext.txt*")))
    first = len(smt.read_lines(folder / "dev.gold"))
    gold = smt.read_links(folder / "test.gold")
    tested = slice(first, first + len(gold.sure))
    pairs_read = len(corpus) if len(corpus) <= MOST_PAIRS_READ else tested.stop
    encoder = smt.Encoder(encoder_name, device="cpu")

    # 1. The encoder alone.
    src, tgt = IndexedText.of(corpus.src[:pairs_read]), IndexedText.of(corpus.tgt[:pairs_read])
    start = time.process_time()
    table = encoder.similarities(src, tgt)
    encoder_seconds = time.process_time() - start
    alone = []
    for first_cell, rows, columns in zip(table.starts[tested], src.lines.lengths[tested], tgt.lines.lengths[tested]):
        matches = table.values[first_cell : first_cell + rows * columns, MATCH].view(rows, columns)
        alone.append([(i, j) for i, j in (matches > LEAST_MATCH).nonzero().tolist()])
    print(f"the encoder alone, {pairs_read} pairs: {encoder_seconds:.1f} s, AER {smt.score_links(alone, gold).aer:.1f}")

    # 2. The aligner without it, and with those similarities ready made. Each has its best of three runs.
    encoder.similarities = lambda src, tgt: table
    for name, used in {"the aligner alone": None, "with the encoder, less its time": encoder}.items():
        seconds = []
        for _ in range(3):
            start = time.process_time()
            found = smt.Aligner(device="cpu", encoder=used).train(corpus, encoder_pairs=pairs_read if used else None)
            seconds.append(time.process_time() - start)
        aer = smt.score_links([pair.links for pair in found[tested]], gold).aer
        print(f"{name}: {min(seconds):.1f} s, AER {aer:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--encoder", required=True, metavar="NAME_OR_FOLDER")
    args = parser.parse_args()
    smt.configure(quiet=True)
    report(args.folder, args.encoder)
