"""Whether the way a line is typed changes its translation, and what survives in gettext catalogues.

`data` holds `raw/catalogs`.
"""

import random
import re
from collections.abc import Callable

from timing import benchmark_parser, row

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--typing", nargs=2, metavar=("M.pt", "FILE"), help="a translator, and real src sentences")
parser.add_argument("--catalogs", nargs="*", default=["de", "pl", "ja"], metavar="CODE")
args = parser.parse_args()
rng = random.Random(0)

PRINTF = re.compile(r"%(\(\w+\)|\d+\$)?[-+#0]*[\d*]*(?:\.[\d*]+)?(?:ll?|h|z)?[a-zA-Z%]")
NEGATIVE = re.compile(r"(?i)\b(not|no|never|cannot|unable|without)\b|n['’]t\b")
GERMAN_NEGATIVE = re.compile(r"(?i)\b(nicht|kein|nie|ohne|nein|weder|fehl|un(?!d\b|ter))")
QUOTES = re.compile(r'["“”„«»]')


def around_a_word(opening: str, closing: str) -> Callable[[str], str]:
    def change(line: str) -> str:
        words = list(re.finditer(r"(?<!\S)[^\W\d_]{4,}(?=[\s,.]|$)", line)) or [re.search(r"\S+", line)]
        word = rng.choice(words)
        return f"{line[: word.start()]}{opening}{word[0]}{closing}{line[word.end() :]}"

    return change


# Each form: how to change a line, the marks that it adds, and those as the output must have them.
FORMS = {
    "a tag around a word": (around_a_word('<a href="/x y">', "</a>"), r"<[^>]*>", '<a href="/x y"></a>'),
    "nested tags around the line": ("<p><b>{}</b></p>".format, r"<[^>]*>", "<p><b></b></p>"),
    "brackets around the line": ("({})".format, r"^\(|\)$", "()"),
    "brackets around a word": (around_a_word("[", "]"), r"[\[\]]", "[]"),
    "quotes around the line": ("“{}”".format, f"^{QUOTES.pattern}|{QUOTES.pattern}$", None),
    "an indent and a list mark": ("   - {}\t".format, r"^ +- |\t$", "   - \t"),
    "another apostrophe": (lambda line: line.translate(str.maketrans("'’", "’'")), "", ""),
    "soft hyphens": (lambda line: re.sub(r"([^\W\d]{3})(?=[^\W\d]{2})", "\\1\u00ad", line), "", ""),
}


def typing(system: smt.Translator, lines: list[str]) -> None:
    lines = [line for line in lines if line.strip() and not re.search(r"[\[\]]", line)]
    plain = system.translate(lines)
    for name, (change, marks, wanted) in FORMS.items():
        outputs = system.translate(map(change, lines))
        same = sum(re.sub(marks, "", output) == before for output, before in zip(outputs, plain))
        added = ["".join(re.findall(marks, output)) for output in outputs]
        whole = sum(len(text) == 2 if wanted is None else text == wanted for text in added)
        row(name, "same", 100 * same / len(lines), "marks whole", 100 * whole / len(lines))
    ended = [n for n, line in enumerate(lines[:-1]) if line[-1] in ".!?"]
    outputs = system.translate(f"{lines[n]} {lines[n + 1]}" for n in ended)
    row(
        "a second sentence",
        "same",
        100 * sum(text == f"{plain[n]} {plain[n + 1]}" for n, text in zip(ended, outputs)) / len(ended),
    )


def arguments(text: str) -> tuple[list[str], list[str]]:
    """All of them, and the unnumbered ones in order."""
    matches = list(PRINTF.finditer(text))
    return sorted(match[0] for match in matches), [match[0] for match in matches if not match[1]]


def catalog(language: str) -> None:
    folder = args.data / "raw" / "catalogs" / language
    pairs = [
        (src, tgt, wanted)
        for path in sorted((folder / "todo").glob("*.po"))
        for (src, tgt), (_, wanted) in zip(smt.read_bitext(path), smt.read_bitext(folder / "done" / path.name))
    ]
    test = smt.Bitext.of((src, wanted) for src, tgt, wanted in pairs if wanted and not tgt)
    outputs = smt.train(smt.Bitext.of((src, tgt) for src, tgt, _ in pairs if tgt), cache=args.work).translate(test.src)
    scores = smt.score_translations(outputs, test.tgt)
    broken = sum(arguments(src) != arguments(output) for src, output in zip(test.src, outputs))
    row(f"{language}, {len(test)} messages", "BLEU", scores.bleu, "chrF", scores.chrf, "printf faults", broken)
    if language == "de":
        negative = [
            out for (src, tgt), out in zip(test, outputs) if NEGATIVE.search(src) and GERMAN_NEGATIVE.search(tgt)
        ]
        row("negations lost", sum(not GERMAN_NEGATIVE.search(output) for output in negative), "of", len(negative))


if args.typing:
    typing(smt.load(args.typing[0]), smt.read_lines(args.typing[1]))
for language in args.catalogs:
    catalog(language)
