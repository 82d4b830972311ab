"""Real messages inside syntaxes that no built-in pattern knows: the lines damaged, and the wording still translated.

`data` holds `raw/catalogs`. Each row of `syntaxes.tsv` is a syntax's name and a model-written template, in which `…`
stands for wording. A template that holds `…` twice or more takes a message for each. Otherwise its kind decides:

    line    it goes round a whole message
    span    it goes round one to three words of a message
    word    it replaces one word of a message

A line is damaged unless all of its syntax comes back unchanged, in order, and touching the wording where it did.
"""

import random
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from timing import benchmark_parser, row

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--languages", nargs="+", default=["de", "ja"], metavar="CODE")
parser.add_argument("--syntaxes", type=Path, default=Path(__file__).with_name("syntaxes.tsv"), metavar="FILE")
parser.add_argument("--lines", type=int, default=10, metavar="N", help="for each template (default: 10)")
parser.add_argument("--show", action="store_true", help="print one damaged line for each template that has one")
args = parser.parse_args()

PLAIN_MESSAGE = re.compile(r"[A-Z][a-z]+(?: [a-z]+){3,9}\.?")
WORD = re.compile(r"[A-Za-z]+")


class Case(NamedTuple):
    name: str
    line: str
    wording: list[str]  # the line's messages without the syntax
    pattern: str  # what an undamaged translation matches, with a group for each stretch of wording


def around(template: str) -> str:
    """Returns a pattern for the template, with wording that neither starts nor ends with a space for each `…`."""
    return r"(\S(?:.*\S)?)".join(map(re.escape, template.split("…")))


def case_of(name: str, kind: str, template: str, messages: list[str], rng: random.Random) -> Case:
    if kind == "line":
        chosen = rng.sample(messages, template.count("…"))
        line = "".join(part + message for part, message in zip(template.split("…"), [*chosen, ""]))
        return Case(name, line, chosen, around(template))
    message = rng.choice(messages)
    words = message.removesuffix(".").split()
    stop = "." if message.endswith(".") else ""
    size = rng.randint(1, 3) if kind == "span" else 1
    first = rng.randrange(len(words) - size + 1)
    inside = " ".join(words[first : first + size])
    line = " ".join([*words[:first], template.replace("…", inside), *words[first + size :]]) + stop
    if kind == "span":
        return Case(name, line, [message], f"(.*){around(template)}(.*)")
    # What touches the end of an open name, such as $name, would become a part of it.
    free_end = r"(?![A-Za-z0-9_-])" if template[-1].isalnum() else ""
    wording = " ".join([*words[:first], "%s", *words[first + 1 :]]) + stop
    return Case(name, line, [wording], rf"(.*)(?<![A-Za-z]){re.escape(template)}{free_end}(.*)")


def words_of(texts: list[str]) -> set[str]:
    return {word.lower() for text in texts for word in WORD.findall(text.replace("%s", ""))}


def measure(language: str) -> None:
    folder = args.data / "raw" / "catalogs" / language / "todo"
    corpus = smt.read_bitext(folder)
    messages = sorted({src for src, tgt in corpus if not tgt and PLAIN_MESSAGE.fullmatch(src)})
    checkpoint = args.work / f"catalogs-{language}.pt"
    if not checkpoint.exists():
        args.work.mkdir(parents=True, exist_ok=True)
        smt.train(smt.Bitext.of(pair for pair in corpus if pair[1])).save(checkpoint)
    system = smt.load(checkpoint)

    rng = random.Random(0)
    templates = [line.split("\t") for line in smt.read_lines(args.syntaxes)]
    cases = [case_of(*template, messages, rng) for template in templates for _ in range(args.lines)]
    plain_lines = sorted({text for case in cases for text in case.wording})
    plain = dict(zip(plain_lines, system.translate(plain_lines)))

    damaged: Counter[str] = Counter()
    flagged = wanted = translated = 0
    for case, (best,) in zip(cases, system.nbest([case.line for case in cases])):
        output = best.text
        match = re.fullmatch(case.pattern, output)
        if not match:
            if args.show and not damaged[case.name]:
                print(f"  {case.name}: {case.line}\n  {' ' * len(case.name)}  {output}")
            damaged[case.name] += 1
            flagged += any(problem.kind == "syntax" for problem in best.problems)
        # Only the words that the system translates in the plain message count.
        words = words_of(case.wording) - words_of([plain[text] for text in case.wording])
        wanted += len(words)
        translated += len(words - words_of(list(match.groups()) if match else [output]))
    row(f"{language}: {len(templates)} templates, {len(cases)} lines")
    row("  damaged, %", 100 * damaged.total() / len(cases), *(f"{name} {count}" for name, count in damaged.items()))
    row("  of those, the skeleton check flags", flagged, "of", damaged.total())
    row("  wording translated, %", 100 * translated / wanted)


for code in args.languages:
    measure(code)
