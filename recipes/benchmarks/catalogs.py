"""Filling gettext catalogues: the drafts beside a memory's fuzzy matches, confidence, `update` and `clean`.

`data` holds a folder for each language, with `todo/*.po` and the same files finished in `done/`.
"""

import copy
import random
import shutil
import time
from pathlib import Path

from rapidfuzz import fuzz, process
from rapidfuzz.distance import Levenshtein
from timing import benchmark_parser, row, timed

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("languages", nargs="+", metavar="CODE")
parser.add_argument("--later", default="django", help="the start of the names of the files that `update` gets")
args = parser.parse_args()
BANDS, UPDATED = ((50, 70), (70, 80), (80, 90), (90, 101)), 200


def split(folder: Path, chosen: list[Path]) -> tuple[smt.Bitext, smt.Bitext]:
    """The finished pairs of those files, and the others with their answers."""
    read = [(smt.read_bitext(path), smt.read_bitext(folder / "done" / path.name)) for path in chosen]
    pairs = [(src, tgt, wanted) for todo, done in read for (src, tgt), wanted in zip(todo, done.tgt)]
    return smt.Bitext.of(pair[:2] for pair in pairs if pair[1]), smt.Bitext.of(
        pair[::2] for pair in pairs if pair[2] and not pair[1]
    )


def edit_rate(drafts: list[tuple[str, str]]) -> float:
    return 100 * sum(Levenshtein.distance(*pair) for pair in drafts) / sum(len(wanted) for _, wanted in drafts)


def drafts(language: str, folder: Path) -> None:
    system, output = smt.train(smt.read_bitext(folder / "todo")), args.work / language
    smt.translate_file(system, folder / "todo", output)
    if shutil.which("msgfmt"):
        for path in sorted(output.glob("*.po")):
            timed("msgfmt", "--check-format", "--use-fuzzy", "-o", args.work / "checked.mo", path)
    known, test = split(folder, sorted((folder / "todo").glob("*.po")))
    best = [translations[0] for translations in system.nbest(test.src)]
    scores = smt.score_translations([one.text for one in best], test.tgt)
    row(f"{language}, {len(test)} messages", "BLEU", scores.bleu, "chrF", scores.chrf)
    matches = [process.extractOne(src, known.src, scorer=fuzz.ratio) for src in test.src]
    for low, high in BANDS:
        rows = [n for n, (_, likeness, _) in enumerate(matches) if low <= likeness < high]
        outputs = [best[n].text for n in rows], [known.tgt[matches[n][2]] for n in rows]
        figures = [smt.score_translations(lines, test[rows].tgt).chrf for lines in outputs] if rows else []
        row(f"  matches from {low}%, {len(rows)}", "chrF of ours and the match", *figures)
    ranked = [(one.text, wanted) for one, wanted in sorted(zip(best, test.tgt), key=lambda item: item[0].confidence)]
    row(
        "  edit rate: least sure fifth, rest",
        edit_rate(ranked[: len(ranked) // 5]),
        edit_rate(ranked[len(ranked) // 5 :]),
    )


def updating(folder: Path) -> None:
    paths = sorted((folder / "todo").glob("*.po"))
    old = split(folder, [path for path in paths if not path.name.startswith(args.later)])[0]
    new, test = split(folder, [path for path in paths if path.name.startswith(args.later)])
    new, before = new[random.Random(0).sample(range(len(new)), min(UPDATED, len(new)))], smt.train(old)
    updated, times = copy.deepcopy(before), [time.perf_counter()]
    updated.update(new)
    times.append(time.perf_counter())
    retrained = smt.train([old, new], settings=smt.TrainSettings(translation_memory="on"))
    row("  seconds to update, to retrain", times[1] - times[0], time.perf_counter() - times[1])
    scores = [
        smt.score_translations(system.translate(test.src), test.tgt).chrf for system in (before, updated, retrained)
    ]
    row("  chrF before, updated, retrained", *scores)


def cleaning(folder: Path) -> None:
    corpus = smt.Bitext.of(pair for pair in dict.fromkeys(smt.read_bitext(folder / "todo")) if all(pair))
    row("  dropped for a low score, %", 100 * [*smt.find_bad_pairs(corpus).values()].count("low score") / len(corpus))


for language in args.languages:
    drafts(language, args.data / language)
    updating(args.data / language)
    cleaning(args.data / language)
