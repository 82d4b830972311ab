"""What the papers' scripts share: arguments, the Hansards, tables, and labels."""

import argparse
import json
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import torch_smt as smt


def run(about: str | None, parts: dict[str, Callable[[argparse.Namespace], None]]) -> None:
    """Runs the parts that the command line names, each under its docstring."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("data", type=Path, help="the folder of corpora")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"), metavar="DIR")
    parser.add_argument("--show", action="store_true", help="print the labelled items")
    parser.add_argument("--device", default="auto")
    args = parser.parse_args()
    try:
        for name in args.parts:
            print(f"\n## {name}\n{parts[name].__doc__}\n", flush=True)
            parts[name](args)
    except smt.SmtError as error:
        parser.exit(1, f"error: {error}\n")


def hansards(data: Path, part: str) -> smt.Bitext:
    """Reads one part of the Hansards, from French to English. The files may be gzipped."""
    files = (data / "translate" / "hansards" / f"{part}.{language}" for language in ("fr", "en"))
    return smt.read_bitext(*(file if file.exists() else f"{file}.gz" for file in files))


def dictionary(data: Path, name: str, spell: Callable[[str], str] = str) -> dict[str, set[str]]:
    """Returns each word's translations in a dictionary, with every word respelled by `spell`."""
    listed: dict[str, set[str]] = {}
    for src, tgt in smt.read_word_list(data / "dictionaries" / f"{name}.txt.gz"):
        listed.setdefault(spell(src), set()).add(spell(tgt))
    return listed


def word_counts(lines: Iterable[str]) -> Counter[str]:
    return Counter(word for line in lines for word in line.split())


def percent(part: float, whole: float) -> float:
    return 100 * part / max(whole, 1)


def row(name: str, *cells: object) -> None:
    print(f"{name:<44}", *(f"{cell:.1f}" if isinstance(cell, float) else cell for cell in cells), sep="  ", flush=True)


def labelled_precision(name: str, items: Sequence[str], show: bool) -> str:
    """Says what share of the items is right. `labels.json` has the CRC-32 of each item that was model-labelled."""
    labels = json.loads(Path(__file__).with_name("labels.json").read_text("utf-8"))[name]
    verdicts = {key: verdict for verdict in ("right", "wrong") for key in labels[verdict].split()}
    found = [verdicts.get(f"{zlib.crc32(item.encode()):08x}", "unlabelled") for item in items]
    if show:
        for number, (item, verdict) in enumerate(zip(items, found)):
            print(number, verdict, item, sep="\t")
    judged = len(found) - found.count("unlabelled")
    return f"{found.count('right') / max(judged, 1):.1%} of {judged} model-labelled; {len(found) - judged} not"
