"""How well `clean` finds pairs whose tgt sides were shuffled: a tenth of the training pairs of a corpus."""

import argparse
import random
from collections import Counter

import torch_smt as smt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("corpus", nargs="+", metavar="FILE", help="tokenised pairs")
args = parser.parse_args()
corpus, rng = smt.read_bitext(*args.corpus), random.Random(0)
rows, tgt = rng.sample(range(len(corpus)), len(corpus) // 10), list(corpus.tgt)
for row, other in zip(rows, rows[1:] + rows[:1]):
    tgt[row] = corpus.tgt[other]
spoiled = {row for row in rows if tgt[row] != corpus.tgt[row]}
bad = smt.find_bad_pairs(smt.Bitext(corpus.src, tgt), pretokenized=True)
judged = {row for row, reason in bad.items() if reason != "duplicate"}
print(f"{len(spoiled):,} of {len(corpus):,} pairs are shuffled; dropped: {dict(Counter(bad.values()))}")
print(f"recall {len(spoiled & bad.keys()) / len(spoiled):.1%}")
print(f"precision without duplicates {len(spoiled & judged) / len(judged):.1%}")
