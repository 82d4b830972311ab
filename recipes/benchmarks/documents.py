"""Documents: how many are paired by content, how many moved sentences are found, and how often unrelated ones pair.

Each corpus is cut into documents of 20 to 50 lines. `data` holds `raw` and `translate`.
"""

import logging
import random
import time

from timing import benchmark_parser, row

import torch_smt as smt

CORPORA = {
    "Bible en-es": ("raw/bible/verses.en.gz", "raw/bible/verses.es.gz"),
    "Multi30k de-en": ("raw/multi30k/train.de.gz", "raw/multi30k/train.en.gz"),
    "News ces-slk": ("raw/close/ces-slk/train.ces.gz", "raw/close/ces-slk/train.slk.gz"),
    "Testament en-uk": ("raw/testaments/uk/train.en.gz", "raw/testaments/uk/train.uk.gz"),
    "Testament en-gu": ("raw/testaments/gu/train.en.gz", "raw/testaments/gu/train.gu.gz"),
    "News fr-bam": ("raw/published/bam/train.fr.gz", "raw/published/bam/train.bam.gz"),
    "ChrEn chr-en": ("raw/published/chr/train.chr.gz", "raw/published/chr/train.en.gz"),
    "Tanaka ja-en": ("translate/tanaka/train.ja.gz", "translate/tanaka/train.en.gz"),
}
Document = list[tuple[str, str]]

parser = benchmark_parser(__doc__)
parser.add_argument("--documents", type=int, default=200, help="the most documents of a corpus")
parser.add_argument("--seed", type=int, default=7)
args = parser.parse_args()
rng = random.Random(args.seed)
logging.disable(logging.WARNING)


def read(name: str) -> Document:
    src, tgt = (smt.read_lines(args.data / path) for path in CORPORA[name])
    if name.startswith("Tanaka"):  # Japanese as it is written
        src = [line.replace(" ", "") for line in src]
    return [(first.strip(), second.strip()) for first, second in zip(src, tgt) if first.strip() and second.strip()]


def cut(corpus: Document, count: int) -> list[Document]:
    documents = []
    start = 0
    while len(documents) < count and start + 20 <= len(corpus):
        size = rng.randint(20, 50)
        documents.append(corpus[start : start + size])
        start += size
    return documents


def side(document: Document, number: int) -> list[str]:
    return [pair[number] for pair in document]


def pairing(documents: list[Document]) -> tuple[str, float]:
    """Shuffles both sides, and removes a tenth of each."""
    src, tgt = (rng.sample(range(len(documents)), len(documents) * 9 // 10) for _ in range(2))
    start = time.process_time()
    found = smt.pair_documents([side(documents[n], 0) for n in src], [side(documents[n], 1) for n in tgt], device="cpu")
    seconds = time.process_time() - start
    right = sum(src[pair.src] == tgt[pair.tgt] for pair in found)
    return f"paired {right} of {len({*src} & {*tgt})}, wrong {len(found) - right}", seconds


def moving(documents: list[Document]) -> str:
    """Moves one to five sentences of each translation, further than their own number."""
    orders = []
    passages = []
    for document in documents:
        order = list(range(len(document)))
        size = rng.randint(1, 5)
        start = rng.randrange(len(order) - size + 1)
        passages.append(order[start : start + size])
        del order[start : start + size]
        place = rng.choice([place for place in range(len(order) + 1) if abs(place - start) > size])
        orders.append(order[:place] + passages[-1] + order[place:])
    texts = [(side(document, 0), [document[n][1] for n in order]) for document, order in zip(documents, orders)]

    found = wrong = beads = 0
    for alignment, order, passage in zip(smt.align_documents(texts, device="cpu"), orders, passages):
        for bead in alignment.paired_beads():
            is_right = list(bead.src) == [order[line] for line in bead.tgt]
            found += is_right * len({*bead.src} & {*passage})
            wrong += not is_right
            beads += 1
    return f"moved sentences found {100 * found / sum(map(len, passages)):.1f}%, wrong beads {100 * wrong / beads:.2f}%"


def ten_lines(corpus: Document, trials: int = 20) -> str:
    """Aligns documents of ten lines alone: with their translations, and with other lines of the corpus."""
    counts = [0, 0]
    for _ in range(trials):
        starts = rng.sample(range(0, len(corpus) - 10, 10), 2)
        for kind, start in enumerate(starts):
            texts = side(corpus[starts[0] : starts[0] + 10], 0), side(corpus[start : start + 10], 1)
            counts[kind] += bool(smt.align_documents([texts], device="cpu")[0].paired_beads())
    return f"of {trials} documents of ten lines, {counts[0]} translations and {counts[1]} others give pairs"


for name in CORPORA:
    corpus = read(name)
    documents = cut(corpus, args.documents)
    row(name, pairing(documents)[0], moving(documents), ten_lines(corpus))
for name in ("Bible en-es", "Tanaka ja-en"):
    for count in (80, 800):
        row(f"{name}, {count} documents, CPU seconds", *pairing(cut(read(name), count)))
