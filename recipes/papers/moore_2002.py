"""Moore (2002), Fast and accurate sentence alignment of bilingual corpora.

The paper aligned an English and a Spanish software manual, which are not public. This takes 10,000 verses of the Bible.
"""

import argparse

from common import percent, row, run

import torch_smt as smt

VERSES = 10_000
DELETED_FROM = 5_000
# Lines, from 0, that do not match one to one. Model-labelled, by reading where the aligner left the diagonal.
DIVIDED_DIFFERENTLY = {
    range(4075, 4108): "Numbers 12:16 opens chapter 13 in Spanish",
    range(4647, 4663): "Numbers 29:40 opens chapter 30 in Spanish",
    range(6925, 6928): "Judges 14:18 is two verses in Spanish",
    range(7837, 7859): "1 Samuel 23:29 opens chapter 24 in Spanish",
    range(9519, 9530): "1 Kings 22:43 is two verses in Spanish",
    **{range(line, line + 2): "a clause is in the neighbouring verse" for line in (7582, 7951, 8077, 9308, 9370)},
}
LEFT_OUT = {line for lines in DIVIDED_DIFFERENTLY for line in lines}
# By the number of lines deleted, the paper's errors of precision and of recall.
PUBLISHED = {
    0: {"length": (0.284, 0.162), "moore": (0.051, 0.020)},
    50: {"length": (0.306, 0.398), "moore": (0.061, 0.041)},
    100: {"length": (0.309, 0.749), "moore": (0.051, 0.031)},
    300: {"length": (0.552, 1.967), "moore": (0.042, 0.052)},
}


def errors(document: smt.DocumentAlignment, kept: list[int]) -> str:
    """Returns the errors of precision and recall. `kept` has the verse of each tgt line."""
    found = []
    for bead in document.beads:
        if len(bead.src) == len(bead.tgt) == 1 and bead.probability >= 0.5:
            verses = bead.src[0], kept[bead.tgt[0]]
            if LEFT_OUT.isdisjoint(verses):
                found.append(verses)
    right = sum(src == tgt for src, tgt in found)
    return f"{100 - percent(right, len(found)):.3f}, {100 - percent(right, len(set(kept) - LEFT_OUT)):.3f}"


def deletions(args: argparse.Namespace) -> None:
    """Table 3: precision and recall errors, in percent, of 1-1 beads at 0.5, with a block deleted from one side."""
    folder = args.data / "raw" / "bible"
    english = smt.read_lines(folder / "verses.en.gz")[:VERSES]
    spanish = smt.read_lines(folder / "verses.es.gz")[:VERSES]
    for deleted, published in PUBLISHED.items():
        kept = [line for line in range(len(spanish)) if not DELETED_FROM <= line < DELETED_FROM + deleted]
        shortened = [spanish[line] for line in kept]
        for method in ("length", "moore", "default"):
            (document,) = smt.align_documents([(english, shortened)], method=method, device=args.device)
            paper = "paper: {}, {}".format(*published[method]) if method in published else ""
            row(f"{deleted} deleted, {method}", errors(document, kept), paper)


if __name__ == "__main__":
    run(__doc__, {"deletions": deletions})
