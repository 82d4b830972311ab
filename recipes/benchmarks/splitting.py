"""Splitting running text into sentences, and telling wrapped text from text with a sentence a line.

Each corpus's sentences are joined into paragraphs, which are left whole, wrapped, or set as printed pages with broken
words, page numbers and a running head. A sentence is right if it comes back letter for letter. The rules were chosen
on the first half of each corpus, and the figures are for the second. `data` holds `raw` and `sentences`.
"""

import random
import re
import textwrap
from collections import Counter
from pathlib import Path

from timing import benchmark_parser, row

import torch_smt as smt

CORPORA = [
    ("news", "en", "raw/korean/ntrex.en"),
    ("news", "de", "raw/noisy/deu/pairs.deu.gz"),
    ("news", "cs", "raw/close/ces-slk/train.ces.gz"),
    ("news", "es", "raw/close/spa-glg/train.spa.gz"),
    ("news", "fr", "raw/published/bam/test.fr"),
    ("news", "ru", "raw/close/rus-bel/train.rus.gz"),
    ("news", "be", "raw/close/rus-bel/train.bel.gz"),
    ("news", "ko", "raw/korean/ntrex.ko"),
    ("news", "lg", "raw/published/lug/test.lug"),
    ("novels", "en", "sentences/mac/dev?.en"),
    ("novels", "zh", "sentences/mac/dev?.zh"),
    ("yearbooks", "de", "sentences/textberg/test?.de"),
    ("yearbooks", "fr", "sentences/textberg/test?.fr"),
]
OTHER_LINES = [
    "raw/testaments/*/dev.*",
    "raw/published/*/dev.*",
    "translate/*/dev.*",
    "terms/*/corpus.*",
    "raw/bible/*",
]
SENTENCES_A_DOCUMENT = 100
LINES_A_PAGE = 40
FINISHED = re.compile(r"[.!?。！？…][\"'”’“»«) ]*$")

parser = benchmark_parser(__doc__)
parser.add_argument("--first-half", action="store_true", help="score the half that the rules were chosen on")
parser.add_argument("--errors", action="store_true", help="print the sentences that were found and are wrong")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)


def half_of(pattern: str) -> list[str]:
    lines = [line for path in sorted(args.data.glob(pattern)) for line in smt.read_lines(path)]
    if "noisy" in pattern:  # a quarter of its lines were spoiled on purpose
        labels = smt.read_lines(args.data / "raw" / "noisy" / "deu" / "pairs.labels")
        lines = [line for line, label in zip(lines, labels) if label == "good"]
    lines = [line for line in lines if line.strip()]
    return lines[: len(lines) // 2] if args.first_half else lines[len(lines) // 2 :]


def paragraphs_of(sentences: list[str], space: str, chance: random.Random) -> list[str]:
    """A line with no final mark, such as a headline, ends its paragraph."""
    paragraphs = [""]
    for sentence in sentences:
        paragraphs[-1] += sentence + space
        if not FINISHED.search(sentence) or chance.random() < 0.2:
            paragraphs.append("")
    return [paragraph.strip() for paragraph in paragraphs if paragraph]


def whole(paragraph: str, width: int) -> list[str]:
    return [paragraph]


def wrapped(paragraph: str, width: int) -> list[str]:
    return textwrap.wrap(paragraph, width)


def hyphenated(paragraph: str, width: int) -> list[str]:
    """Breaks a word that would leave a wide gap, where three of its letters stand on each side."""
    lines = []
    while len(paragraph) > width:
        line = textwrap.wrap(paragraph[: 2 * width], width)[0]
        around = paragraph[width - 4 : width + 2]
        is_broken = len(line) < width - 5 and len(around) == 6 and around.isalpha() and around.islower()
        lines.append(paragraph[: width - 1] + "-" if is_broken else line)
        paragraph = paragraph[width - 1 if is_broken else len(line) :].lstrip()
    return [*lines, paragraph]


def paged(lines: list[str]) -> list[str]:
    pages = [lines[start : start + LINES_A_PAGE] for start in range(0, len(lines), LINES_A_PAGE)]
    return [line for number, page in enumerate(pages, 1) for line in (*page, "", str(number), "", "Bulletin", "")]


def saved(lines: list[str]) -> Path:
    path = args.work / "text.txt"
    path.write_text("".join(f"{line}\n" for line in lines), "utf-8")
    return path


def is_taken_for_wrapped(lines: list[str]) -> bool:
    return smt.read_document(saved(lines)).lines != lines


row("F1 of sentences", "whole", "wrapped", "printed", "seen as wrapped, %")
for genre, language, pattern in CORPORA:
    sentences = [" ".join(line.split()) for line in half_of(pattern)]
    space, widths = ("", range(25, 45)) if language == "zh" else (" ", range(50, 100))
    scores = []
    seen = []
    for layout in (whole, wrapped, hyphenated):
        chance = random.Random(0)
        right = 0
        total = 0
        for start in range(0, len(sentences), SENTENCES_A_DOCUMENT):
            gold = sentences[start : start + SENTENCES_A_DOCUMENT]
            width = chance.choice(widths)
            lines = [line for text in paragraphs_of(gold, space, chance) for line in (*layout(text, width), "")]
            lines = paged(lines) if layout is hyphenated else lines
            found = list(filter(None, smt.split_sentences(lines, language)))
            right += (Counter(found) & Counter(gold)).total()
            total += len(found) + len(gold)
            if args.errors:
                print(*(f"{language} {layout.__name__}: {one}\n" for one in found if one not in gold), sep="", end="")
            if layout is not whole:
                seen.append(is_taken_for_wrapped(lines))
        scores.append(200 * right / total)
    row(f"{genre}, {language}", *scores, 100 * sum(seen) / len(seen))

patterns = [pattern for _, _, pattern in CORPORA] + OTHER_LINES
texts = [half_of(str(path.relative_to(args.data)))[:1000] for pattern in patterns for path in args.data.glob(pattern)]
texts += [[line.rstrip(" .。") for line in lines] for lines in texts]  # as if typed without full stops
for size in (5, 20, 100):
    files = [lines[start : start + size] for lines in texts for start in range(0, len(lines), size)]
    mistaken = list(filter(is_taken_for_wrapped, files))
    row(f"files of {size} lines taken for wrapped", len(mistaken), "of", len(files))
    if args.errors:
        print(*("\n".join(lines[:8]) for lines in mistaken), sep="\n\n")
