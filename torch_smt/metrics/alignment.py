"""Precision, recall and the alignment error rate of Och and Ney (2000), and checks that links and gold belong together.

AER = 1 - (|links ∩ sure| + |links ∩ possible|) / (|links| + |sure|)
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.link_files import GoldLinks, Link
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.vocabulary import split_tokens

_PROBE_PAIRS = 10
"""So many of the gold's pairs, those with the most links, are enough to find it in a longer file."""
_TURNED_RATIO, _TURNED_MARGIN = 1.1, 5
"""Turning the gold must multiply the right links by the first and then add the second, which chance hardly does."""


@dataclass(frozen=True)
class LinkScores:
    precision: float  # all in percent
    recall: float
    aer: float
    pairs: int

    def __str__(self) -> str:
        return f"precision\t{self.precision:.2f}\nrecall\t{self.recall:.2f}\nAER\t{self.aer:.2f}\npairs\t{self.pairs}"


def _common_links(links: Sequence[Collection[Link]], gold: Sequence[set[Link]]) -> int:
    return sum(len(wanted.intersection(found)) for found, wanted in zip(links, gold))


def score_links(links: Sequence[Collection[Link]], gold: GoldLinks) -> LinkScores:
    """Gives `precision`, `recall` and `aer`, in percent. Precision counts possible gold links, and recall sure ones.

    Args:
        links: each pair's (src place, tgt place) pairs.
        gold: from `read_links`.

    Raises:
        SmtError: if the numbers of pairs differ, or the gold has no sure link.
    """
    require(len(links) == len(gold.sure), f"there are links for {len(links):,} pairs, but gold for {len(gold.sure):,}")
    proposed = sum(len(set(pair)) for pair in links)
    wanted = sum(map(len, gold.sure))
    require(wanted > 0, "the gold file has no sure link")
    sure = _common_links(links, gold.sure)
    possible = _common_links(links, gold.possible)
    return LinkScores(
        precision=100 * possible / max(proposed, 1),
        recall=100 * sure / wanted,
        aer=100 * (1 - (sure + possible) / (proposed + wanted)),
        pairs=len(links),
    )


def turned(gold: GoldLinks) -> GoldLinks:
    """Returns the gold with the two places of each link exchanged."""
    sure = [{(j, i) for i, j in pair} for pair in gold.sure]
    possible = [{(j, i) for i, j in pair} for pair in gold.possible]
    return GoldLinks(sure, possible)


def seems_turned(links: Sequence[Collection[Link]], gold: GoldLinks) -> bool:
    """Says whether the links fit the gold far better with src and tgt exchanged."""
    as_given = _common_links(links, gold.sure)
    return _common_links(links, turned(gold).sure) > _TURNED_RATIO * as_given + _TURNED_MARGIN


def likeliest_start(links: Sequence[set[Link]], gold: GoldLinks) -> int:
    """Returns the row of `links` at which the gold fits best, or the first of several such rows."""
    probes = sorted(enumerate(gold.sure), key=lambda probe: -len(probe[1]))[:_PROBE_PAIRS]

    def fit(start: int) -> float:
        common = sum(len(wanted & links[start + row]) for row, wanted in probes)
        return common / max(1, sum(len(wanted) + len(links[start + row]) for row, wanted in probes))

    return max(range(len(links) - len(gold.sure) + 1), key=fit)


def check_ranges(links: Sequence[Collection[Link]], corpus: Bitext, name: str, first_line: int = 1) -> None:
    """Refuses links that point past their sentences, and says what would explain it."""
    first_outside = None
    fits_from_one = True
    fits_swapped = True
    for number, (pair, (src, tgt)) in enumerate(zip(links, corpus), first_line):
        src_length = len(split_tokens(src))
        tgt_length = len(split_tokens(tgt))
        for i, j in sorted(pair):
            fits_from_one &= 0 < i <= src_length and 0 < j <= tgt_length
            fits_swapped &= j < src_length and i < tgt_length
            if not first_outside and (i >= src_length or j >= tgt_length):
                first_outside = f"pair {number}: the link {i}-{j} is outside {src_length} by {tgt_length} tokens"
    if not first_outside:
        return
    if fits_from_one:
        cause = "the words seem to be numbered from 1"
    elif fits_swapped:
        cause = "src and tgt seem to be swapped"
    else:
        cause = "the text seems to be tokenised differently, or to start at another line"
    raise SmtError(f"{name}, {first_outside}: {cause}")
