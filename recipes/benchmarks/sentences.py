"""Sentence alignment: F1 on Text+Berg and on Chinese novels, speed beside hunalign, and scale.

`data` holds `sentences` and `raw/bible`.
"""

import os
import re

from timing import TORCH_SMT, benchmark_parser, folder, row, timed

import torch_smt as smt

VERSES = 10_000

parser = benchmark_parser(__doc__)
parser.add_argument("--hunalign", type=folder, help="the hunalign program")
parser.add_argument("--sizes", type=int, nargs="*", default=[30_000, 100_000, 300_000], help="sentences a side")
parser.add_argument("--encoder", metavar="NAME_OR_FOLDER", help="also measure F1 with this encoder")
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


def read_set(name: str, stems: list[str], endings: tuple[str, str]) -> tuple[list, list]:
    paths = [args.data / "sentences" / name / stem for stem in stems]
    lines = [[smt.read_lines(path.with_suffix(ending)) for ending in endings] for path in paths]
    return lines, [smt.read_beads(path.with_suffix(".gold")) for path in paths]


def f1(documents: list[smt.DocumentAlignment], gold: list) -> float:
    return smt.score_beads([[(bead.src, bead.tgt) for bead in document.beads] for document in documents], gold).f1


def both_ways(pairs: list, encoder: str | None) -> dict[str, list[smt.DocumentAlignment]]:
    together = smt.align_documents(pairs, encoder=encoder, device="cpu")
    alone = [smt.align_documents([pair], encoder=encoder, device="cpu")[0] for pair in pairs]
    return {"together": together, "each alone": alone}


texts, article_gold = read_set("textberg", [f"test{n}" for n in range(7)], (".de", ".fr"))
chapters, chapter_gold = read_set("mac", [f"dev{n}" for n in range(6)], (".zh", ".en"))
row("Text+Berg test, moore", "F1", f1(smt.align_documents(texts, method="moore", device="cpu"), article_gold))
for encoder in dict.fromkeys([None, args.encoder]):
    row(encoder or "no encoder")
    for name, found in both_ways(texts, encoder).items():
        row(f"Text+Berg test, {name}", "F1", f1(found, article_gold))
    for name, found in both_ways(chapters, encoder).items():
        even, odd = (f1(found[start::2], chapter_gold[start::2]) for start in (0, 1))
        row(f"MAC, {name}", "F1", f1(found, chapter_gold), "even chapters", even, "odd chapters", odd)
