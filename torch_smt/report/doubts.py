"""The page of `check`: each doubtful pair with its places marked, its reasons, and an interlinear."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from torch_smt.checks.problems import SRC, TGT, Problem
from torch_smt.report.page import whole_page
from torch_smt.report.sections import paged, text
from torch_smt.systems.checking import DoubtfulPair
from torch_smt.text.cells import xml_text

MOST_PAIRS = 1000
_PAIRS_A_PAGE = 20
_MOST_TOKENS = 400


def _is_marked(start: int, end: int, side: str, problems: Sequence[Problem]) -> bool:
    return any(problem.side == side and problem.start < end and start < problem.end for problem in problems)


def _marked(line: str, side: str, problems: Sequence[Problem]) -> str:
    """Returns the line as HTML, with the problems' places marked."""
    edges = {edge for problem in problems if problem.side == side for edge in (problem.start, problem.end)}
    parts = []
    for start, end in pairwise(sorted({0, *edges, len(line)})):
        part = xml_text(line[start:end])
        parts.append(f"<mark>{part}</mark>" if _is_marked(start, end, side, problems) else part)
    return f"<bdi>{''.join(parts)}</bdi>"


def _interlinear(pair: DoubtfulPair) -> str:
    alignment = pair.alignment
    tgt_tokens = alignment.tgt_tokens
    glosses = defaultdict(list)
    for i, j in alignment.links:
        glosses[i].append(tgt_tokens[j])
    items = []
    for i, (start, end) in enumerate(alignment.src_spans[:_MOST_TOKENS]):
        word = text(alignment.src[start:end])
        if _is_marked(start, end, SRC, pair.problems):
            word = f"<mark>{word}</mark>"
        items.append(f"<li>{word}<b>{text(' '.join(glosses[i]) or '∅')}</b></li>")
    return f'<ol class="phrases">{"".join(items)}</ol>'


def _article(pair: DoubtfulPair, place: str) -> str:
    src = _marked(pair.src, SRC, pair.problems)
    tgt = _marked(pair.tgt, TGT, pair.problems)
    reasons = "".join(f"<li>{text(problem.message)}</li>" for problem in pair.problems)
    return (
        f"<h3>{text(place)}: doubt {pair.doubt:.2f}</h3><dl><dt>src</dt><dd>{src}</dd><dt>tgt</dt><dd>{tgt}</dd></dl>"
        f'<ul class="reasons">{reasons}</ul>{_interlinear(pair)}'
    )


def doubts_page(title: str, pairs: Sequence[DoubtfulPair], places: Sequence[str], checked: int) -> str:
    """Returns the page for the doubtful pairs, each with its place in its file, of so many that were checked."""
    about = f"{len(pairs):,} of {checked:,} pairs are doubtful. The worst come first."
    if len(pairs) > MOST_PAIRS:
        about += f" Only {MOST_PAIRS:,} are shown: write a table for all of them."
    articles = [_article(pair, place) for pair, place in zip(pairs[:MOST_PAIRS], places)]
    return whole_page(title, {"Doubtful pairs": f"<p>{about}</p>{paged(articles, _PAIRS_A_PAGE)}"})
