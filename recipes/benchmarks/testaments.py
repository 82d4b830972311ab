"""Small, raw corpora of richly inflected languages: test scores before and after tuning, by the size of the dev set.

`data` holds a folder for each language, with `{train,dev,test}.{LANGUAGE,en}[.gz]`.
"""

import time
from dataclasses import replace

from sacrebleu import corpus_bleu, corpus_chrf
from timing import benchmark_parser, row

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("directions", nargs="+", metavar="SRC-TGT", help="such as sw-en")
parser.add_argument("--pairs", type=int, help="train on so many, evenly spaced")
parser.add_argument("--dev", type=int, nargs="+", default=[None], metavar="N", help="tune on so many, evenly spaced")
parser.add_argument("--preset", default="default")
args = parser.parse_args()


def read(direction: str, part: str, size: int | None = None) -> smt.Bitext:
    languages = direction.split("-")
    folder = args.data / next(language for language in languages if language != "en")
    corpus = smt.read_bitext(*(next(folder.glob(f"{part}.{language}*")) for language in languages))
    return corpus[[n * len(corpus) // size for n in range(size)]] if size and size < len(corpus) else corpus


def report(name: str, system: smt.Translator, test: smt.Bitext, *more: object) -> None:
    best = [translations[0] for translations in system.nbest(test.src)]
    outputs = [translation.text for translation in best]
    bleu, chrf = corpus_bleu(outputs, [test.tgt]), corpus_chrf(outputs, [test.tgt])
    copied = sum(not one.src_tokens[place][0].isupper() for one in best for place in one.unknown)
    share = 100 * copied / len(" ".join(outputs).split())
    row(
        name,
        "BLEU",
        bleu.score,
        "chrF",
        chrf.score,
        "length",
        bleu.sys_len / bleu.ref_len,
        "untranslated %",
        share,
        *more,
    )


settings = smt.TrainSettings.preset(args.preset)
for direction in args.directions:
    start, test = time.perf_counter(), read(direction, "test")
    system = smt.train(read(direction, "train", args.pairs), settings=replace(settings, tuning_rounds=0))
    untuned, training = system.weights, time.perf_counter() - start
    report(f"{direction}, untuned", system, test)
    for size in args.dev:
        start = time.perf_counter()
        system.weights = untuned
        dev = read(direction, "dev", size)
        system.tune(dev, rounds=settings.tuning_rounds)
        report(f"{direction}, {len(dev)} dev pairs", system, test, training + time.perf_counter() - start, "s")
    system.save(args.work / f"{direction}.pt")
