"""What each feature of a phrase checkpoint gives: take it out, tune again, and score pairs that tuning has not seen.

The dev set's first half is tuned on and its second scored, unless `--held-out` gives other pairs.
"""

import argparse
import time

import torch_smt as smt

NETWORKS = ("neural_words", "neural_lexicon", "neural_jumps")
OTHERS = (
    "reordering",
    "rarity",
    "unlinked",
    "missing",
    "readings",
    "class_lm",
    "affix_lm",
    "global_lexicon",
    "context",
    "close_matches",
    "rescoring",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("model", metavar="M.pt")
parser.add_argument("dev", nargs=2, metavar="FILE", help="the dev set's src and tgt")
parser.add_argument("--held-out", nargs=2, metavar="FILE", help="src and tgt to score")
parser.add_argument("--features", nargs="+", default=[*OTHERS, *NETWORKS, "networks"], metavar="NAME")
parser.add_argument("--no-networks", action="store_true", help="start from the system without its networks")
args = parser.parse_args()
dev = smt.read_bitext(*args.dev)
dev, test = (dev, smt.read_bitext(*args.held_out)) if args.held_out else (dev[: len(dev) // 2], dev[len(dev) // 2 :])

for name in ("nothing", *args.features):
    system = smt.load(args.model, device="cpu")
    for network in system.weights.keys() & NETWORKS if args.no_networks else ():
        system.remove_feature(network)
    removed = system.weights.keys() & (NETWORKS if name == "networks" else [name])
    if name != "nothing" and not removed:
        continue
    for feature in removed:
        system.remove_feature(feature)
    system.tune(dev, rounds=2)
    start = time.perf_counter()
    outputs = system.translate(test.src)
    seconds, scores = (
        time.perf_counter() - start,
        smt.score_translations(outputs, test.tgt, pretokenized=system.pretokenized),
    )
    print(f"without {name}: BLEU {scores.bleu:.2f}, chrF {scores.chrf:.2f}, {seconds:.2f} s", flush=True)
