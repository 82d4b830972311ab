"""Labels that mark spans one token at a time: BIO, BIOES and BILOU."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from torch_smt.runtime.errors import SmtError

OUTSIDE = "O"
LABEL = re.compile(r"O|[BIESLU]-.+")


class LabelledSpan(NamedTuple):
    start: int
    end: int  # the place after its last
    label: str


class _Prefixes(NamedTuple):
    """Those that differ between the schemes. In all of them a longer span starts with B and goes on with I."""

    last: str
    only: str


SCHEMES = {"BIO": _Prefixes("I", "B"), "BIOES": _Prefixes("E", "S"), "BILOU": _Prefixes("L", "U")}


def scheme_of(labels: Iterable[str]) -> str:
    prefixes = {label[0] for label in labels}
    if prefixes & set(SCHEMES["BIOES"]):
        return "BIOES"
    if prefixes & set(SCHEMES["BILOU"]):
        return "BILOU"
    return "BIO"


def spans_of(labels: Sequence[str]) -> list[LabelledSpan]:
    """Returns the spans of tokens, in any scheme. An I, E or L that follows no open span starts its own."""
    spans: list[LabelledSpan] = []
    open_name = None
    for place, label in enumerate(labels):
        if not (isinstance(label, str) and LABEL.fullmatch(label)):
            raise SmtError(f"{label!r} is not O, B-x or I-x, nor a label of BIOES or BILOU")
        prefix, _, name = label.partition("-")
        if prefix in "IEL" and name == open_name:
            spans[-1] = spans[-1]._replace(end=place + 1)
        elif label != OUTSIDE:
            spans.append(LabelledSpan(place, place + 1, name))
        open_name = name if prefix in "BI" else None
    return spans


def labels_of(spans: Iterable[LabelledSpan], tokens: int, scheme: str) -> list[str]:
    """Returns a label for each token. The spans must not overlap."""
    prefixes = SCHEMES[scheme]
    labels = [OUTSIDE] * tokens
    for start, end, name in spans:
        if end - start == 1:
            labels[start] = f"{prefixes.only}-{name}"
        else:
            labels[start:end] = [f"B-{name}", *[f"I-{name}"] * (end - start - 2), f"{prefixes.last}-{name}"]
    return labels
