"""Each reader and tokeniser on long runs of what it treats specially, at one size and at ten times that."""

import argparse
import logging
import tempfile
import timeit
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from timing import row

import torch_smt as smt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=4000, metavar="N", help="of the shorter runs (default: 4000)")
args = parser.parse_args()
logging.getLogger("torch_smt").setLevel(logging.ERROR)
LEAST_SECONDS = 0.01

MARKS = [
    *" \t\r\n\"',;|\\&<>[]{}()%$*_~`.-/@#=:1aA\u00a0\u00ad\u0301字한",
    "a ",
    "a,",
    '""',
    '" ',
    ". ",
    "A. ",
    "1.",
    "a-",
    "a'",
    "a/",
    "a.",
    "a_",
]
MARKS += [
    "<b>",
    "</b>",
    "<a ",
    "<!--",
    "%s",
    "%(",
    "{{",
    "{a",
    "&a",
    "&amp;",
    "\\n",
    "\\3",
    "[a](",
    "* ",
    "www.",
    "a@",
    "“",
    "( ",
    "|||",
    "\r\n",
]
CODES = [
    "<ph/>",
    "a<ph/>",
    '<bpt i="1"/>',
    '<ept i="1"/>',
    "<hi>a</hi>",
    '<mrk mtype="seg">a</mrk>',
    '<g id="1">a</g>',
    "{ph1}<x/>",
    "&#1;",
]
TMX = '<tmx><body><tu><tuv xml:lang="en"><seg>a{}b</seg></tuv><tuv xml:lang="fr"><seg>c</seg></tuv></tu></body></tmx>'
XLIFF = "<xliff><trans-unit><source>a</source><seg-source>{0}</seg-source><target>{0}</target></trans-unit></xliff>"
FILES = {
    "a.txt": "a{}b ||| c\n",
    "b.txt": "{}",
    "a.tsv": "a\tb\nc{}d\te\n",
    "a.csv": 'fr,en\n"c{}d",e\n',
    "b.csv": "{0},a\nb,{0}\n",
    "a.jsonl": '{{"fr": "a{}b", "en": "c"}}\n',
    "a.json": "[{}]",
    "a.po": 'msgid "a{}b"\nmsgstr "c"\n',
    "b.po": 'msgid ""\nmsgstr "Plural-Forms: {0}"\n{0}',
    "a.tmx": TMX,
    "a.xlf": XLIFF,
}
READERS = {"a.dic": smt.read_word_list, "a.links": smt.read_links, "a.beads": smt.read_beads, "a.pos": smt.read_tagged}
READERS |= {"a.arpa": smt.LanguageModel.load, "a.ini": smt.load, "a.nbest": smt.read_nbest}


def seconds(job: Callable[[str], object], run: str) -> float:
    """The better of two, with Python's collector off."""

    def attempt() -> None:
        with suppress(smt.SmtError):
            job(run)

    return min(timeit.repeat(attempt, number=1, repeat=2))


def report(name: str, job: Callable[[str], object], units: list[str]) -> float:
    """The worst ratio. Times too short to tell from noise count as `LEAST_SECONDS`."""
    seconds(job, "a")
    times = [[seconds(job, unit * size) for size in (args.size, 10 * args.size)] for unit in units]
    ratio, long, unit = max((long / max(short, LEAST_SECONDS), long, unit) for (short, long), unit in zip(times, units))
    row(name, "worst ratio", ratio, "for", ascii(unit), "in", long, "s")
    return ratio


def from_file(read: Callable[[Path], object], path: Path, template: str, run: str) -> object:
    path.write_bytes(template.format(run).encode())
    return read(path)


corpus = smt.encode(smt.sample_bitext())
jobs = {
    "tokenising": lambda run: corpus.tokenize([f"a {run} b"], "src"),
    "splitting": lambda run: smt.split_sentences([run]),
}
jobs["lifting tags"] = smt.strip_tags
ratios = [report(name, job, MARKS) for name, job in jobs.items()]
with tempfile.TemporaryDirectory() as folder:
    for name, template in FILES.items():
        units = MARKS + CODES * template.startswith("<")
        ratios.append(report(name, partial(from_file, smt.read_bitext, Path(folder, name), template), units))
    for name, read in READERS.items():
        ratios.append(report(name, partial(from_file, read, Path(folder, name), "1{0}1 {0}\n"), MARKS))
row("worst of all", max(ratios))
