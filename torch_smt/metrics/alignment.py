"""Precision, recall and the alignment error rate of Och and Ney (2000)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.link_files import GoldLinks, Link
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.vocabulary import split_tokens


@dataclass(frozen=True)
class LinkScores:
    precision: float  # all in percent
    recall: float
    aer: float
    pairs: int

    def __str__(self) -> str:
        return f"precision\t{self.precision:.2f}\nrecall\t{self.recall:.2f}\nAER\t{self.aer:.2f}\npairs\t{self.pairs}"


def score_links(links: Sequence[Collection[Link]], gold: GoldLinks) -> LinkScores:
    """`precision`, `recall` and `aer`, in percent. Precision counts possible gold links, and recall sure ones.

    Args:
        links: each pair's (src place, tgt place) pairs.
        gold: from `read_links`.

    Raises:
        SmtError: if the numbers of pairs differ, or the gold has no sure link.
    """
    require(len(links) == len(gold.sure), f"there are links for {len(links):,} pairs, but gold for {len(gold.sure):,}")
    proposed, wanted = sum(len(set(pair)) for pair in links), sum(map(len, gold.sure))
    require(wanted > 0, "the gold file has no sure link")
    sure, possible = (sum(map(len, map(set.intersection, kind, links))) for kind in (gold.sure, gold.possible))
    aer = 1 - (sure + possible) / (proposed + wanted)
    return LinkScores(100 * possible / max(proposed, 1), 100 * sure / wanted, 100 * aer, len(links))


def check_ranges(links: Sequence[Collection[Link]], corpus: Bitext, name: str, first_line: int = 1) -> None:
    """Refuse links that point past their sentences, and say what would explain it."""
    sizes = [(len(split_tokens(src)), len(split_tokens(tgt))) for src, tgt in corpus]
    cells = [(n, i, j, *size) for n, (pair, size) in enumerate(zip(links, sizes)) for i, j in sorted(pair)]
    outside = next((cell for cell in cells if cell[1] >= cell[3] or cell[2] >= cell[4]), None)
    if outside is None:
        return
    if all(0 < i <= src and 0 < j <= tgt for _, i, j, src, tgt in cells):
        cause = "the words seem to be numbered from 1"
    elif all(j < src and i < tgt for _, i, j, src, tgt in cells):
        cause = "src and tgt seem to be swapped"
    else:
        cause = "the text seems to be tokenised differently, or to start at another line"
    number, i, j, src, tgt = outside
    raise SmtError(f"{name}, pair {first_line + number}: the link {i}-{j} is outside {src} by {tgt} tokens: {cause}")
