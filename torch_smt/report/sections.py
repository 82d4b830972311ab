"""The page's parts that list sentences. All users' text goes through `text`."""

from collections.abc import Mapping, Sequence
from itertools import groupby

from torch_smt.report import charts
from torch_smt.sentences.api import DocumentAlignment
from torch_smt.systems.translation import Translation
from torch_smt.text.cells import xml_text
from torch_smt.text.words import join_words

SURE = 0.9
_LONGEST_TEXT = 2000
_MOST_BEADS = 500


def text(words: str) -> str:
    """Isolated, so that a right-to-left sentence leaves its neighbours in place."""
    return f"<bdi>{xml_text(words if len(words) <= _LONGEST_TEXT else words[:_LONGEST_TEXT] + '…')}</bdi>"


def paged(items: Sequence[str], size: int) -> str:
    return f'<div class="paged" data-size="{size}">{"".join(f"<article>{item}</article>" for item in items)}</div>'


def sentences(number: int, rows: Mapping[str, str]) -> str:
    return (
        f"<h3>{number}</h3><dl>{''.join(f'<dt>{name}</dt><dd>{text(words)}</dd>' for name, words in rows.items())}</dl>"
    )


def _phrases(best: Translation, contiguous: bool) -> list[tuple[list[str], list[str]]]:
    """The src tokens and the tokens of each step of the search. `contiguous` phrases reach to the next one's start."""
    linked: dict[int, set[int]] = {}
    for i, j in best.links:
        linked.setdefault(j, set()).add(i)
    starts, phrases = sorted({*best.origins, len(best.src_tokens)}), []
    steps = groupby(range(len(best.tokens)), lambda j: best.origins[j] if contiguous or j in linked else -1)
    for start, group in steps:
        places = list(group)
        covered = (
            range(start, starts[starts.index(start) + 1])
            if contiguous
            else sorted({i for j in places for i in linked.get(j, ())})
        )
        phrases.append(([best.src_tokens[i] for i in covered], [best.tokens[j] for j in places]))
    return phrases


def translation(best: Translation, weights: Mapping[str, Sequence[float]], raw: bool, contiguous: bool) -> str:
    join = join_words if raw else " ".join
    phrases = "".join(
        f"<li>{text(join(src) or '∅')}<b>{text(join(tgt))}</b></li>"
        for src, tgt in _phrases(best, contiguous)[:_LONGEST_TEXT]
    )
    scores = {name: sum(w * v for w, v in zip(weights[name], values)) for name, values in best.features.items()}
    titles = "".join(f"<th>{xml_text(name)}</th>" for name in (*scores, "total"))
    cells = "".join(
        f'<td title="values: {" ".join(f"{v:.2f}" for v in best.features[name])}">{score + 0:.2f}</td>'
        for name, score in scores.items()
    )
    table = f"<table><tr>{titles}</tr><tr>{cells}<td>{best.score:.2f}</td></tr></table>"
    return f'<ol class="phrases">{phrases}</ol><div class="wide">{table}</div>'


def document(aligned: DocumentAlignment) -> str:
    doubtful = [bead for bead in aligned.beads if bead.probability < SURE]
    points = [(0, 0), *((bead.src.stop, bead.tgt.stop) for bead in aligned.beads)]
    marked = [(bead.src.start, bead.tgt.start) for bead in doubtful]
    items = [
        f"<h3>{bead.probability:.2f}</h3><dl>"
        + "".join(
            f"<dt>{name} {', '.join(str(n + 1) for n in lines)}</dt>"
            f"<dd>{text(' '.join(side[n] for n in lines) or '∅')}</dd>"
            for name, side, lines in (("src", aligned.src, bead.src), ("tgt", aligned.tgt, bead.tgt))
        )
        + "</dl>"
        for bead in sorted(doubtful, key=lambda bead: bead.probability)[:_MOST_BEADS]
    ]
    about = f"<p>{len(doubtful):,} of {len(aligned.beads):,} beads are below {SURE}. The least likely come first.</p>"
    return charts.path("The path through the tgt lines", "src line", points, marked) + about + paged(items, 10)
