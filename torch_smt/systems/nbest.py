"""Moses's n-best format: `line ||| text ||| name= values ... ||| score ||| links`."""

import re
from collections.abc import Iterable, Iterator, Sequence

from torch_smt.systems.translation import Translation
from torch_smt.text.escapes import escape

_SEPARATOR = re.compile(r"\|(?=\|\|)")


def nbest_lines(lists: Iterable[Sequence[Translation]], first_line: int = 0) -> Iterator[str]:
    for number, translations in enumerate(lists, first_line):
        for found in translations:
            features = " ".join(
                f"{name}= {' '.join(f'{value + 0:.6g}' for value in values)}" for name, values in found.features.items()
            )
            links = " ".join(f"{i}-{j}" for i, j in found.links)
            yield f"{number} ||| {escape(found.text, _SEPARATOR)} ||| {features} ||| {found.score:.6g} ||| {links}"
