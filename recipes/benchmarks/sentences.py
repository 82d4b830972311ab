"""Sentence alignment: F1 on Text+Berg, Moore's experiment with deleted verses, speed beside hunalign, and scale.

`data` holds `sentences/textberg` and `raw/bible`.
"""

import os
import re

from timing import TORCH_SMT, benchmark_parser, folder, row, timed

import torch_smt as smt
from torch_smt.metrics.beads import read_beads, score_beads

VERSES, DELETED_FROM = 10_000, 5_000
# Lines, from 0, that do not match one to one. Model-labelled, by reading where the aligner left the diagonal.
DIVIDED_DIFFERENTLY = {
    range(4075, 4108): "Numbers 12:16 opens chapter 13 in Spanish",
    range(4647, 4663): "Numbers 29:40 opens chapter 30 in Spanish",
    range(6925, 6928): "Judges 14:18 is two verses in Spanish",
    range(7837, 7859): "1 Samuel 23:29 opens chapter 24 in Spanish",
    range(9519, 9530): "1 Kings 22:43 is two verses in Spanish",
    **{range(line, line + 2): "a clause is in the neighbouring verse" for line in (7582, 7951, 8077, 9308, 9370)},
}

parser = benchmark_parser(__doc__)
parser.add_argument("--hunalign", type=folder, help="the hunalign program")
parser.add_argument("--sizes", type=int, nargs="*", default=[30_000, 100_000, 300_000], help="sentences a side")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)
english, spanish = (smt.read_lines(args.data / "raw" / "bible" / f"verses.{code}.gz") for code in ("en", "es"))
files = args.work / "src", args.work / "tgt"


def write(*sides: list[str]) -> None:
    for path, lines in zip(files, sides):
        path.write_text("".join(f"{line}\n" for line in lines), "utf-8")


def run_ours() -> object:
    return timed(*TORCH_SMT, "align-sentences", "--src", files[0], "--tgt", files[1], "--device", "cpu")


write(english[:VERSES], spanish[:VERSES])
row(f"{VERSES:,} verses", run_ours())
if args.hunalign:
    write(*([" ".join(re.findall(r"\w+|\S", line.lower())) for line in side[:VERSES]] for side in (english, spanish)))
    row("hunalign -realign, s", timed(args.hunalign, "-utf", "-realign", os.devnull, *files, cwd=args.work).seconds)
for size in args.sizes:
    write(*((side * (size // len(side) + 1))[:size] for side in (english, spanish)))
    row(f"{size:,} verses, repeated as need be", run_ours())

articles = [args.data / "sentences" / "textberg" / f"test{n}" for n in range(7)]
texts = [[smt.read_lines(article.with_suffix(ending)) for ending in (".de", ".fr")] for article in articles]
gold = [read_beads(article.with_suffix(".gold")) for article in articles]
for name, documents in {
    "together": smt.align_documents(texts, device="cpu"),
    "each alone": [smt.align_documents([pair], device="cpu")[0] for pair in texts],
    "moore, together": smt.align_documents(texts, method="moore", device="cpu"),
}.items():
    row(f"Text+Berg test, {name}", "F1", score_beads([[(b.src, b.tgt) for b in d.beads] for d in documents], gold).f1)

left_out = {line for lines in DIVIDED_DIFFERENTLY for line in lines}
for deleted in (0, 50, 100, 300):
    kept = [line for line in range(VERSES) if not DELETED_FROM <= line < DELETED_FROM + deleted]
    for method in ("length", "moore", "default"):
        (document,) = smt.align_documents([(english[:VERSES], [spanish[n] for n in kept])], method=method, device="cpu")
        sure = [bead for bead in document.beads if len(bead.src) == len(bead.tgt) == 1 and bead.probability >= 0.5]
        found = [(bead.src[0], kept[bead.tgt[0]]) for bead in sure if not {bead.src[0], kept[bead.tgt[0]]} & left_out]
        right, wanted = sum(src == tgt for src, tgt in found), len(set(kept) - left_out)
        errors = f"precision error {1 - right / len(found):.3%}", f"recall error {1 - right / wanted:.3%}"
        row(f"{deleted} deleted, {method}", *errors)
