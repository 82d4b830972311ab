"""What the checks find, and how well a draft's confidence tells its quality.

`data` holds `raw`. The parts:

    drafts   trains on each raw set, and prints its test scores, its flagged drafts, and the rank correlation of
             confidence with each sentence's chrF
    check    plants faults in a testament, and counts those that `check` puts in the worst tenth
    clean    counts the pairs of `raw/noisy/deu` that `clean` drops, by the fault that was planted in them
"""

import random
from collections import Counter
from itertools import pairwise
from pathlib import Path

import torch
from sacrebleu import sentence_chrf
from timing import benchmark_parser, row

import torch_smt as smt

DIRECTIONS = [
    "books/sw/en-sw",
    "books/ppk/en-ppk",
    "testaments/sw/sw-en",
    "testaments/uk/uk-en",
    "published/chr/chr-en",
    "published/bam/fr-bam",
    "published/lug/en-lug",
    "close/ces-slk/ces-slk",
    "catalogs/de",
    "catalogs/ja",
]
PARTS = ["drafts", "check", "clean"]
PLANTED_OF_EACH_KIND = 100

parser = benchmark_parser(__doc__)
parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
parser.add_argument("--directions", nargs="+", default=DIRECTIONS, metavar="FOLDER")
parser.add_argument("--testaments", nargs="+", default=["sw", "uk"], metavar="CODE")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)


def read_catalogs(folder: Path, part: str) -> smt.Bitext:
    """The finished messages are for training. The others are the dev set and the test set in turn."""
    unfinished = smt.read_bitext(folder / "todo")
    if part == "train":
        return smt.Bitext.of(pair for pair in unfinished if pair[1])
    answers = dict(pair for pair in smt.read_bitext(folder / "done") if pair[1])
    gaps = list({src: answers[src] for src, tgt in unfinished if not tgt and src in answers}.items())
    return smt.Bitext.of(gaps[::2] if part == "dev" else gaps[1::2])


def read(direction: str, part: str) -> smt.Bitext:
    path = args.data / "raw" / direction
    if direction.startswith("catalogs"):
        return read_catalogs(path, part)
    return smt.read_bitext(*(next(path.parent.glob(f"{part}.{language}*")) for language in path.name.split("-")))


def system_of(direction: str) -> smt.Translator:
    checkpoint = args.work / f"{direction.replace('/', '-')}.pt"
    if not checkpoint.exists():
        # Whoever drafts the next book, or the rest of a catalogue, has no dev set of it.
        dev = None if direction.startswith(("books", "catalogs")) else read(direction, "dev")
        smt.train(read(direction, "train"), dev=dev).save(checkpoint)
    return smt.load(checkpoint)


def rank_correlation(first: list[float], second: list[float]) -> float:
    """Spearman's, in which equal values share their mean rank."""
    values = torch.tensor([first, second], dtype=torch.float64)
    in_order = values.sort(1).values
    ranks = torch.searchsorted(in_order, values) + torch.searchsorted(in_order, values, right=True)
    return float(torch.corrcoef(ranks.double())[0, 1])


def drafts() -> None:
    correlations = []
    for direction in args.directions:
        test = read(direction, "test")
        best = [found[0] for found in system_of(direction).nbest(test.src)]
        outputs = [draft.text for draft in best]
        (args.work / f"{direction.replace('/', '-')}.out").write_text("\n".join(outputs) + "\n", "utf-8")
        qualities = [sentence_chrf(output, [reference]).score for output, reference in zip(outputs, test.tgt)]
        correlations.append(rank_correlation([draft.confidence for draft in best], qualities))
        flagged = Counter(kind for draft in best for kind in {problem.kind for problem in draft.problems})
        scores = smt.score_translations(outputs, test.tgt)
        shares = (f"{kind} {count / len(best):.1%}" for kind, count in sorted(flagged.items()))
        row(direction, "BLEU", scores.bleu, "chrF", scores.chrf, "correlation", correlations[-1], "flagged:", *shares)
        if direction.startswith("catalogs"):
            sound = [draft for draft, reference in zip(best, test.tgt) if draft.text == reference]
            row("  drafts that equal the reference", len(sound), "flagged", sum(bool(one.problems) for one in sound))
    row("mean correlation", sum(correlations) / len(correlations))


def inner_words(line: str) -> list[str]:
    """Returns the words that directly follow another, where a capital marks a name."""
    return [word for before, word in pairwise(line.split()) if before.isalpha() and word.isalpha()]


def names_in(line: str, names: set[str]) -> list[str]:
    return [word for word in inner_words(line) if word in names]


def with_faults(corpus: smt.Bitext, rng: random.Random) -> tuple[smt.Bitext, dict[int, str]]:
    """Returns the corpus with faults planted in its tgt, and the kind of fault by row."""
    counts = Counter(word for line in corpus.tgt for word in inner_words(line))
    names = {word for word, count in counts.items() if word.istitle() and count >= 5 and word.lower() not in counts}
    tgt = list(corpus.tgt)
    kinds: dict[int, str] = {}
    planted: Counter[str] = Counter()
    for number in rng.sample(range(len(tgt) - 1), len(tgt) - 1):
        line = tgt[number]
        clause_end = line.find(", ", len(line) // 3, 2 * len(line) // 3)
        if planted["swapped name"] < PLANTED_OF_EACH_KIND and (own := names_in(line, names)):
            kind = "swapped name"
            tgt[number] = line.replace(own[0], rng.choice(sorted(names - set(own))), 1)
        elif planted["cut clause"] < PLANTED_OF_EACH_KIND and clause_end > 0:
            kind = "cut clause"
            tgt[number] = line[:clause_end] + "."
        elif planted["shifted verse"] < PLANTED_OF_EACH_KIND:
            kind = "shifted verse"
            tgt[number] = corpus.tgt[number + 1]
        else:
            continue
        kinds[number] = kind
        planted[kind] += 1
    return smt.Bitext(corpus.src, tgt), kinds


def shares_by_kind(kinds: dict[int, str], found: set[int]) -> list[str]:
    totals = Counter(kinds.values())
    hits = Counter(kind for number, kind in kinds.items() if number in found)
    by_kind = [f"{kind} {hits[kind] / total:.0%}" for kind, total in sorted(totals.items())]
    return [f"all {hits.total() / totals.total():.1%}", *by_kind]


def check() -> None:
    for language in args.testaments:
        corpus, kinds = with_faults(read(f"testaments/{language}/en-{language}", "train"), random.Random(0))
        worst = {pair.row for pair in smt.check(corpus)[: len(corpus) // 10]}
        row(f"{language}: in the worst tenth", *shares_by_kind(kinds, worst))


def clean() -> None:
    folder = args.data / "raw" / "noisy" / "deu"
    corpus = smt.read_bitext(folder / "pairs.en.gz", folder / "pairs.deu.gz")
    labels = smt.read_lines(folder / "pairs.labels")
    dropped = set(smt.find_bad_pairs(corpus))
    middle = len(corpus) // 2
    for half, rows in {"first": range(middle), "second": range(middle, len(corpus))}.items():
        faults = {number: labels[number] for number in rows if labels[number] != "good"}
        good = [number for number in rows if number not in faults]
        row(f"{half} half: faults dropped", *shares_by_kind(faults, dropped))
        row(f"{half} half: good pairs dropped", f"{len(dropped.intersection(good)) / len(good):.1%}")


for part in args.parts:
    {"drafts": drafts, "check": check, "clean": clean}[part]()
