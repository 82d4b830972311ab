"""The term base and the concordance against translators' own terms, and the time of a look-up and of a nearest match.

`data` holds `terms/LANGUAGE/{corpus.en.gz,corpus.LANGUAGE.gz,gold.tsv}` and `translate/hansards`. A line of `gold.tsv`
has a term and its right translations, case-folded. The settings were chosen on the odd lines.
"""

import random
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache

from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import extractOne
from timing import benchmark_parser, row

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--languages", nargs="+", default=["de", "ja", "vi"], metavar="CODE")
parser.add_argument("--parts", nargs="+", choices=("gold", "speed"), default=["gold", "speed"])
args = parser.parse_args()
QUERIES = 300


def report(name: str, listed: Mapping[str, str], gold: Sequence[Sequence[str]]) -> None:
    listed = {src.casefold(): tgt.casefold() for src, tgt in listed.items()}
    for half, terms in (("all", gold), ("odd", gold[::2]), ("even", gold[1::2])):
        right = [src for src, *wanted in terms if listed.get(src) in wanted]
        wrong = [(listed[src], wanted) for src, *wanted in terms if listed.get(src) and src not in right]
        parts = sum(any(tgt in whole for whole in wanted) for tgt, wanted in wrong)
        long = f"{sum(' ' in src for src in right)} of {sum(' ' in src for src, *_ in terms)} long"
        row(f"  {name}, {half}", "right", 100 * len(right) / len(terms), "parts", 100 * parts / len(terms), long)


def against_gold(language: str) -> None:
    folder = args.data / "terms" / language
    corpus = smt.read_bitext(folder / "corpus.en.gz", folder / f"corpus.{language}.gz")
    gold = [line.split("\t") for line in smt.read_lines(folder / "gold.tsv")]
    terms = smt.build_glossary(corpus, smt.GlossarySettings(ranking="terms"))
    row(f"{language}, {len(gold)} gold terms", len(terms), "entries", len(terms.names), "names")
    report("term base", terms.best(), gold)
    index = smt.Concordance.train(corpus)
    report("concordance", {src: found[0].tgt for src, *_ in gold if (found := index.lookup(src, side="src"))}, gold)


def report_times(name: str, job: Callable[[str], object], queries: Sequence[str]) -> None:
    times = []
    for query in queries:
        start = time.perf_counter()
        job(query)
        times.append(1000 * (time.perf_counter() - start))
    row(name, "ms: median", statistics.median(times), "95th percentile", statistics.quantiles(times, n=20)[-1])


def seconds(name: str, job: Callable[[], object]) -> object:
    start = time.perf_counter()
    result = job()
    row(name, time.perf_counter() - start, "s")
    return result


def speed() -> None:
    folder = args.data / "translate" / "hansards"
    corpus, test = (
        smt.read_bitext(*(next(folder.glob(f"{part}.{language}*")) for language in ("fr", "en")))
        for part in ("train", "test")
    )
    draw = random.Random(0)
    lines = draw.choices(test.src, k=QUERIES)
    phrases = []
    for words in map(str.split, lines):
        start = draw.randrange(len(words))
        phrases.append(" ".join(words[start : start + draw.randint(1, 3)]))

    path = args.work / "index.pt"
    seconds("indexing and saving", lambda: smt.Concordance.train(corpus, pretokenized=True).save(path))
    index = seconds(f"loading {path.stat().st_size / 1e6:.0f} MB", lambda: smt.Concordance.load(path))
    seconds("the first look-up on each side", lambda: index.lookup("parlement") + index.lookup("parliament"))
    report_times("a look-up, with 3 hits", lambda phrase: [one.hits[:3] for one in index.lookup(phrase)[:1]], phrases)
    settings = smt.GlossarySettings(ranking="terms")
    seconds("the term base", lambda: smt.build_glossary(corpus, settings, pretokenized=True))

    # A word system only remembers what it is updated with. `nbest` finds the match, and `translate` does not.
    system = smt.train(corpus[:300], model="word", pretokenized=True, settings=smt.TrainSettings(tuning_rounds=0))
    system.update(corpus, check_inputs=False)
    seconds(f"the first match among {len(corpus):,} pairs", lambda: system.nbest(["une phrase nouvelle"]))
    known = set(corpus.src)
    new = [line for line in dict.fromkeys(test.src) if line not in known][:QUERIES]
    report_times("translating a line", lambda line: system.translate([line], beam=1), new)
    report_times("the same with its nearest match", lambda line: system.nbest([line], beam=1), new)
    sources = list(corpus.src)
    scorer = Levenshtein.normalized_similarity
    search = cache(lambda line: extractOne(line, sources, scorer=scorer, score_cutoff=0.7))
    report_times("rapidfuzz on all pairs", search, new)
    percents = {line: int(100 * search(line)[1] + 1e-6) for line in new if search(line)}
    matches = [best.match for (best,) in system.nbest(percents)]
    same = sum(match is not None and match.percent == percent for match, percent in zip(matches, percents.values()))
    row("  matches as near as rapidfuzz's", f"{same} of {len(percents)}")


if "gold" in args.parts:
    for code in args.languages:
        against_gold(code)
if "speed" in args.parts:
    speed()
