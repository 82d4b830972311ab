"""Sentence alignment: F1 on Text+Berg, speed beside hunalign, and scale.

`data` holds `sentences/textberg` and `raw/bible`.
"""

import os
import re
from itertools import accumulate

from timing import TORCH_SMT, benchmark_parser, folder, row, timed

import torch_smt as smt

VERSES = 10_000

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
gold = [smt.read_beads(article.with_suffix(".gold")) for article in articles]
for name, documents in {
    "together": smt.align_documents(texts, device="cpu"),
    "each alone": [smt.align_documents([pair], device="cpu")[0] for pair in texts],
    "moore, together": smt.align_documents(texts, method="moore", device="cpu"),
}.items():
    row(
        f"Text+Berg test, {name}",
        "F1",
        smt.score_beads([[(b.src, b.tgt) for b in d.beads] for d in documents], gold).f1,
    )


def sentence_ends(sentences: list[str]) -> set[int]:
    return set(accumulate(len("".join(sentence.split())) for sentence in sentences))


for side, language in enumerate(("de", "fr")):
    ends = [
        (sentence_ends(pair[side]), sentence_ends(smt.split_sentences([" ".join(pair[side])], language)))
        for pair in texts
    ]
    row(
        f"splitting the joined articles, {language}",
        "F1",
        200 * sum(len(a & b) for a, b in ends) / sum(len(a) + len(b) for a, b in ends),
    )
