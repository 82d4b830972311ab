"""Moses's n-best format: `line ||| text ||| name= values ... ||| score ||| links`."""

import re
from collections.abc import Iterable, Iterator, Sequence

from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath
from torch_smt.systems.translation import Translation
from torch_smt.text.escapes import escape, unescape
from torch_smt.text.lines import display_name, read_lines
from torch_smt.text.vocabulary import split_tokens

_START_OF_A_SEPARATOR = re.compile(r"\|(?=\|\|)")
_LINK = re.compile(r"(?<!\S)(\d+)-(\d+)(?!\S)")
_MOST_SKIPPED_LINES = 10**6


def _features_field(features: dict[str, tuple[float, ...]]) -> str:
    """Lists the features with `-` for each `_`, since Moses's tuners take a name with `_` as a sparse feature's."""
    items = []
    for name, values in features.items():
        items.append(f"{name.replace('_', '-')}=")
        items += [f"{value + 0:.6g}" for value in values]  # adding 0 turns -0 into 0
    return " ".join(items)


def nbest_lines(lists: Iterable[Sequence[Translation]], first_line: int = 0) -> Iterator[str]:
    """Yields a line for each translation. `first_line` is the number of the first list's input line."""
    for number, translations in enumerate(lists, first_line):
        for translation in translations:
            text = escape(translation.text, _START_OF_A_SEPARATOR)
            features = _features_field(translation.features)
            links = " ".join(f"{i}-{j}" for i, j in translation.links)
            yield f"{number} ||| {text} ||| {features} ||| {translation.score:.6g} ||| {links}"


def _parse_features(field: str) -> dict[str, tuple[float, ...]]:
    features: dict[str, tuple[float, ...]] = {}
    name = ""
    for item in field.split():
        if item.endswith(("=", ":")):
            name = item[:-1]
            if "_" not in name:  # a sparse feature's name holds words, and stays as it is
                name = name.replace("-", "_")
        else:
            features[name] = (*features.get(name, ()), float(item))
    return features


def _parse_line(line: str) -> tuple[int, Translation]:
    """Returns the input line's number and its translation, or raises `ValueError`."""
    number, escaped, features, score, *alignments = (field.strip(" \t") for field in line.split("|||"))
    word_links = alignments[-1] if alignments else ""  # Moses may put the phrases' ranges before them
    links = sorted((int(i), int(j)) for i, j in _LINK.findall(word_links))
    text = unescape(escaped)
    return int(number), Translation(text, float(score), _parse_features(features), links, split_tokens(text), [])


def read_nbest(path: FilePath, *, encoding: str | None = None) -> list[list[Translation]]:
    """Returns each input line's translations, from an n-best list of ours or of Moses's.

    The file does not hold the input, so their `src_tokens` are empty.
    """
    return parse_nbest(read_lines(path, encoding), display_name(path))


def is_nbest_list(lines: Sequence[str]) -> bool:
    """Tells whether the first line that is not empty starts with a number, and has an n-best list's fields."""
    first = next(filter(str.strip, lines), "")
    return first.count("|||") >= 3 and first.partition("|||")[0].strip().isdecimal()


def parse_nbest(lines: Sequence[str], name: str) -> list[list[Translation]]:
    """Does as `read_nbest`, for the lines of the file `name`."""
    lists: list[list[Translation]] = []
    for place, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            number, translation = _parse_line(line)
            if not 0 <= number <= len(lists) + _MOST_SKIPPED_LINES:
                raise ValueError
        except ValueError:
            raise SmtError(f"{name}, line {place}: expected line ||| text ||| features ||| score") from None
        while len(lists) <= number:
            lists.append([])
        lists[number].append(translation)
    return lists
