"""Close languages, new books and published sets: test scores of the default system, by sacrebleu's defaults.

`data` is the folder of all corpora. A set is named as FOLDER:SRC:TGT, and its folder under `raw` holds
`{train,dev,test}.LANGUAGE[.gz]`. A book is trained with no dev set, as a team would train it.
"""

import time

from sacrebleu import corpus_bleu, corpus_chrf
from timing import benchmark_parser, row

import torch_smt as smt

SETS = [
    "close/ces-slk:ces:slk",
    "close/spa-glg:spa:glg",
    "close/rus-bel:rus:bel",
    "books/sw:en:sw",
    "books/ppk:en:ppk",
    "published/lug:en:lug",
    "published/lug:lug:en",
    "published/bam:fr:bam",
    "published/chr:chr:en",
    "published/chr:en:chr",
    "published/aym:es:aym",
    "published/hch:es:hch",
]

parser = benchmark_parser(__doc__)
parser.add_argument("--sets", nargs="+", default=SETS, metavar="FOLDER:SRC:TGT")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)


def read(folder: str, part: str, languages: list[str]) -> smt.Bitext:
    return smt.read_bitext(*(next((args.data / "raw" / folder).glob(f"{part}.{name}*")) for name in languages))


for name in args.sets:
    folder, *languages = name.split(":")
    direction = "-".join(languages)
    dev = None if folder.startswith("books") else read(folder, "dev", languages)
    test = read(folder, "test", languages)

    start = time.perf_counter()
    system = smt.train(read(folder, "train", languages), dev=dev, cache=args.work / f"{direction}.stages")
    seconds = time.perf_counter() - start
    drafts = [best for (best,) in system.nbest(test.src)]
    outputs = [draft.text for draft in drafts]
    (args.work / f"{direction}.out").write_text("".join(f"{line}\n" for line in outputs), "utf-8")

    bleu = corpus_bleu(outputs, [test.tgt])
    chrf = corpus_chrf(outputs, [test.tgt])
    letters = sum(map(len, outputs)) / sum(map(len, test.tgt))
    guesses = sum(problem.kind == "guess" for draft in drafts for problem in draft.problems)
    guessed = 100 * guesses / len(" ".join(test.src).split())
    row(name, "BLEU", bleu.score, "chrF", chrf.score, "length", letters, "guessed %", guessed, seconds, "s")
