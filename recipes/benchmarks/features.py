"""What each feature of a tuned phrase checkpoint gives and costs: take it out, tune again, and time the dev set."""

import argparse
import time

import torch_smt as smt

OPTIONAL = (
    "reordering",
    "rarity",
    "unlinked",
    "missing",
    "readings",
    "class_lm",
    "context",
    "neural_words",
    "neural_lexicon",
    "neural_jumps",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("model", metavar="M.pt")
parser.add_argument("dev", nargs=2, metavar="FILE", help="the dev set's src and tgt")
parser.add_argument("--no-networks", action="store_true", help="start from the system without its networks")
args = parser.parse_args()
dev = smt.read_bitext(*args.dev)

networks = OPTIONAL[-3:]
with_networks = [(), *((name,) for name in OPTIONAL), networks]
without_networks = [networks, *((name, *networks) for name in OPTIONAL[:-3])]

for removed in without_networks if args.no_networks else with_networks:
    system = smt.load(args.model, device="cpu")
    for name in system.weights.keys() & set(removed):
        system.remove_feature(name)
    bleu, start = system.tune(dev, rounds=2), time.perf_counter()
    system.translate(dev.src)
    print(
        f"without {', '.join(removed) or 'nothing'}: dev BLEU {bleu:.2f}, {time.perf_counter() - start:.2f} s",
        flush=True,
    )
