"""Moses's n-best format: `line ||| text ||| name= values ... ||| score ||| links`."""

import re
from collections.abc import Iterable, Iterator, Sequence

from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath
from torch_smt.systems.translation import Translation
from torch_smt.text.escapes import escape, unescape
from torch_smt.text.lines import display_name, read_lines
from torch_smt.text.vocabulary import split_tokens

_SEPARATOR = re.compile(r"\|(?=\|\|)")
_MAX_SKIPPED_LINES = 10**6


def nbest_lines(lists: Iterable[Sequence[Translation]], first_line: int = 0) -> Iterator[str]:
    for number, translations in enumerate(lists, first_line):
        for translation in translations:
            features = " ".join(
                f"{name}= {' '.join(f'{value + 0:.6g}' for value in values)}"
                for name, values in translation.features.items()
            )
            links = " ".join(f"{i}-{j}" for i, j in translation.links)
            cells = number, escape(translation.text, _SEPARATOR), features, f"{translation.score:.6g}", links
            yield " ||| ".join(map(str, cells))


def _parse(line: str) -> tuple[int, Translation]:
    number, text, listed, score, *rest = (part.strip(" \t") for part in line.split("|||"))
    features: dict[str, tuple[float, ...]] = {}
    name = ""
    for item in listed.split():
        if item.endswith(("=", ":")):
            name = item[:-1]
        else:
            features[name] = (*features.get(name, ()), float(item))
    links = [(int(i), int(j)) for i, j in re.findall(r"(?<!\S)(\d+)-(\d+)(?!\S)", rest[-1] if rest else "")]
    text = unescape(text)
    return int(number), Translation(text, float(score), features, sorted(links), split_tokens(text), [])


def read_nbest(path: FilePath, *, encoding: str | None = None) -> list[list[Translation]]:
    """Each input line's translations, from an n-best list of ours or of Moses's. `src_tokens` are not in it."""
    return parse_nbest(read_lines(path, encoding), display_name(path))


def is_nbest_list(lines: Sequence[str]) -> bool:
    first = next(filter(str.strip, lines), "")
    return first.count("|||") >= 3 and first.partition("|||")[0].strip().isdecimal()


def parse_nbest(lines: Sequence[str], name: str) -> list[list[Translation]]:
    lists: list[list[Translation]] = []
    for place, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            number, translation = _parse(line)
            if not 0 <= number <= len(lists) + _MAX_SKIPPED_LINES:
                raise ValueError
        except ValueError:
            raise SmtError(f"{name}, line {place}: expected line ||| text ||| features ||| score") from None
        lists += [[] for _ in range(number + 1 - len(lists))]
        lists[number].append(translation)
    return lists
