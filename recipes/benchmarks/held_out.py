"""What holding out whole chapters, and not single verses, does to the score that training prints and to a new book.

`data` holds a folder for each language, with `{train,dev}.{LANGUAGE,en,ref}[.gz]`. A `.ref` file has the verses' ids.
Each figure is the mean of the seeds, with their standard deviation.
"""

from statistics import fmean, pstdev

from sacrebleu import corpus_bleu, corpus_chrf
from timing import benchmark_parser, row

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("languages", nargs="+", help="such as sw")
parser.add_argument("--seeds", type=int, default=3)
parser.add_argument("--part", choices=("dev", "test"), default="dev", help="the part of the new book to score")
args = parser.parse_args()


def lines(language: str, name: str) -> list[str]:
    return smt.read_lines(next((args.data / language).glob(f"{name}*")))


for language in args.languages:
    verses = list(zip(*(lines(language, f"train.{suffix}") for suffix in ("en", language, "ref"))))
    corpora = {
        "single verses": smt.Bitext.of((src, tgt) for src, tgt, _ in verses),
        "whole chapters": smt.Bitext.of(smt.Pair(src, tgt, id=verse) for src, tgt, verse in verses),
    }
    new_src = lines(language, f"{args.part}.en")
    references = [lines(language, f"{args.part}.{language}")]
    for name, corpus in corpora.items():
        scores: dict[str, list[float]] = {"held-out BLEU": [], "new book's BLEU": [], "chrF": []}
        for seed in range(args.seeds):
            system = smt.train(corpus, settings=smt.TrainSettings(seed=seed))
            outputs = system.translate(new_src)
            scores["held-out BLEU"].append(max(system.history.tuning))
            scores["new book's BLEU"].append(corpus_bleu(outputs, references).score)
            scores["chrF"].append(corpus_chrf(outputs, references).score)
        row(f"{language}, {name}", *(f"{title} {fmean(own):.2f} ± {pstdev(own):.2f}" for title, own in scores.items()))
