"""What a word list gains on a small corpus, and what a poor one costs. The lists are MUSE's.

`data` is the folder of all corpora. The systems have no dev set, as a small team would have none.
"""

import random
import time

from sacrebleu import corpus_bleu, corpus_chrf
from timing import benchmark_parser, row

import torch_smt as smt

TRAINING_PAIRS = 1500
LISTS = ["none", "whole", "no-plurals", "half-wrong"]

parser = benchmark_parser(__doc__)
parser.add_argument("--directions", nargs="+", default=["fr-en", "en-es"], choices=["fr-en", "en-es"])
parser.add_argument("--lists", nargs="+", default=LISTS, choices=LISTS)
parser.add_argument("--part", default="test", choices=["dev", "test"], help="the part to score")
args = parser.parse_args()


def captions() -> tuple[smt.Bitext, smt.Bitext, list[tuple[str, str]]]:
    """Returns the first of Multi30k's captions, its own dev or test set, and the list."""
    folder = args.data / "raw" / "multi30k"
    scored = "val" if args.part == "dev" else "test_2016_flickr"
    train, test = (smt.read_bitext(folder / f"{part}.fr.gz", folder / f"{part}.en.gz") for part in ("train", scored))
    return train[:TRAINING_PAIRS], test, list(smt.read_word_list(args.data / "dictionaries" / "fr-en.txt.gz"))


def verses() -> tuple[smt.Bitext, smt.Bitext, list[tuple[str, str]]]:
    """Returns the Bible's first verses, every hundredth of the later ones, and the list."""
    folder = args.data / "raw" / "bible"
    bible = smt.read_bitext(folder / "verses.en.gz", folder / "verses.es.gz")
    first = 2 * TRAINING_PAIRS + (50 if args.part == "dev" else 0)
    entries = smt.read_word_list(args.data / "dictionaries" / "es-en.txt.gz")
    return bible[:TRAINING_PAIRS], bible[list(range(first, len(bible), 100))], [(en, es) for es, en in entries]


def variant(entries: list[tuple[str, str]], name: str) -> list[tuple[str, str]] | None:
    if name == "no-plurals":  # MUSE lists most forms of a word, where a person's list has one
        return [(src, tgt) for src, tgt in entries if not src.endswith("s") and not tgt.endswith("s")]
    if name == "half-wrong":
        rng = random.Random(0)
        return [(src, rng.choice(entries)[1] if rng.random() < 0.5 else tgt) for src, tgt in entries]
    return entries if name == "whole" else None


for direction in args.directions:
    train, test, entries = captions() if direction == "fr-en" else verses()
    for name in args.lists:
        start = time.perf_counter()
        system = smt.train(train, dictionary=variant(entries, name), cache=args.work / f"{direction}.stages")
        seconds = time.perf_counter() - start
        system.save(args.work / f"{direction}.{name}.pt")
        outputs = system.translate(test.src)
        scores = "BLEU", corpus_bleu(outputs, [test.tgt]).score, "chrF", corpus_chrf(outputs, [test.tgt]).score
        row(f"{direction}, {name}", *scores, seconds, "s")
