"""The HTML of the page's sections. All users' text goes through `text`, or else into the lexicon's JSON."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.link_files import GoldLinks
from torch_smt.phrase_align.aligner import PhraseAligner
from torch_smt.report import charts
from torch_smt.report.lexicons import Model, word_tables
from torch_smt.report.matrices import Matrix, matrices
from torch_smt.runtime.errors import require
from torch_smt.sentences.alignment import Bead, DocumentAlignment
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.translation import Translation
from torch_smt.systems.translator import Translator
from torch_smt.text.cells import xml_text
from torch_smt.text.words import join_words

_LONGEST_TEXT = 2000
_MOST_PHRASES = 2000
_PAIRS_A_PAGE = 4
_SURE_BEAD = 0.9
_MOST_BEADS = 500
_BEADS_A_PAGE = 10

Phrase = tuple[list[str], list[str]]
"""The src tokens and the tgt tokens of one step of the search."""


def text(words: str) -> str:
    """Escapes users' text, and isolates it so that a right-to-left sentence leaves its neighbours in place."""
    if len(words) > _LONGEST_TEXT:
        words = words[:_LONGEST_TEXT] + "…"
    return f"<bdi>{xml_text(words)}</bdi>"


def paged(items: Sequence[str], size: int) -> str:
    """Returns a list of which page.js shows `size` items at a time."""
    articles = "".join(f"<article>{item}</article>" for item in items)
    return f'<div class="paged" data-size="{size}">{articles}</div>'


def _labelled_texts(heading: object, texts: Mapping[str, str]) -> str:
    rows = "".join(f"<dt>{label}</dt><dd>{text(words)}</dd>" for label, words in texts.items())
    return f"<h3>{heading}</h3><dl>{rows}</dl>"


def lexicon(model: Model, word_count: int) -> str:
    """Returns a search box, and the data that page.js searches."""
    tables = word_tables(model)
    is_raw = isinstance(model, Translator) and not model.pretokenized
    rows = [row for table in tables for row in table.rows(word_count // len(tables), is_raw)]
    data = json.dumps(rows, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")  # no word may end it
    return (
        f"<p>The {len(rows):,} commonest words, with their translations, and how many words each one gives.</p>"
        '<input id="search" type="search" dir="auto" placeholder="A word or a translation" aria-label="Search">'
        f'<div id="words"></div><script id="lexicon-data" type="application/json">{data}</script>'
    )


def _picture(matrix: Matrix, gold: GoldLinks | None, row: int) -> str:
    if not gold or row >= len(gold.sure):
        return matrix.svg(sure=(), possible=())
    for i, j in gold.possible[row]:
        require(
            i < len(matrix.src) and j < len(matrix.tgt),
            f"pair {row + 1}: the gold link {i}-{j} is outside its {len(matrix.src)} by {len(matrix.tgt)} tokens: "
            "are the sides swapped, or split otherwise?",
        )
    return matrix.svg(gold.sure[row], gold.possible[row])


def alignments(model: Model, pairs: Bitext, gold: GoldLinks | None) -> str:
    """Returns each pair with its matrix."""
    items = []
    for row, ((src, tgt), matrix) in enumerate(zip(pairs, matrices(model, pairs))):
        texts = _labelled_texts(xml_text(pairs.id_of(row)) or row + 1, {"src": src, "tgt": tgt})
        items.append(f'{texts}<div class="wide">{_picture(matrix, gold, row)}</div>')
    if isinstance(model, PhraseAligner):
        legend = "Boxes are phrase pairs, and dots word links."
    else:
        legend = "Shading is each link's posterior, and a dot marks the links chosen."
    if gold:
        legend += " Orange frames are gold links, dashed where only possible."
    return f"<p>{legend}</p>{paged(items, _PAIRS_A_PAGE)}"


def _unbroken_phrases(best: Translation) -> list[Phrase]:
    """Each phrase covers the src from its origin up to the next origin."""
    ends = dict(pairwise(sorted({*best.origins, len(best.src_tokens)})))
    return [
        (list(best.src_tokens[origin : ends[origin]]), [token for _, token in tokens])
        for origin, tokens in groupby(zip(best.origins, best.tokens), lambda placed: placed[0])
    ]


def _linked_phrases(best: Translation) -> list[Phrase]:
    """Each phrase covers the src tokens that it is linked to. Tokens with no link form phrases of their own."""
    sources = defaultdict(set)
    for i, j in best.links:
        sources[j].add(i)
    phrases = []
    for _, group in groupby(range(len(best.tokens)), lambda j: best.origins[j] if sources[j] else None):
        places = list(group)
        covered = sorted({i for j in places for i in sources[j]})
        phrases.append(([best.src_tokens[i] for i in covered], [best.tokens[j] for j in places]))
    return phrases


def _phrase_list(system: Translator, best: Translation) -> str:
    has_unbroken_phrases = isinstance(system, PhraseSystem) and not system.word_order
    phrases = _unbroken_phrases(best) if has_unbroken_phrases else _linked_phrases(best)
    join = " ".join if system.pretokenized else join_words
    items = [f"<li>{text(join(src) or '∅')}<b>{text(join(tgt))}</b></li>" for src, tgt in phrases[:_MOST_PHRASES]]
    return f'<ol class="phrases">{"".join(items)}</ol>'


def _score_table(best: Translation, weights: Mapping[str, Sequence[float]]) -> str:
    titles = ""
    cells = ""
    for name, values in best.features.items():
        score = sum(weight * value for weight, value in zip(weights[name], values))
        listed = " ".join(f"{value:.2f}" for value in values)
        titles += f"<th>{xml_text(name)}</th>"
        cells += f'<td title="values: {listed}">{score:.2f}</td>'
    table = f"<table><tr>{titles}<th>total</th></tr><tr>{cells}<td>{best.score:.2f}</td></tr></table>"
    return f'<div class="wide">{table}</div>'


def translations(system: Translator, pairs: Bitext) -> str:
    """Translates each pair's src, and shows how."""
    items = []
    for number, ((src, reference), (best,)) in enumerate(zip(pairs, system.nbest(pairs.src)), 1):
        texts = {"src": src}
        if system.word_order:
            texts["tree"] = system.tree(src)
        texts["output"] = best.text
        if reference:
            texts["reference"] = reference
        heading = xml_text(pairs.id_of(number - 1)) or number
        items.append(_labelled_texts(heading, texts) + _phrase_list(system, best) + _score_table(best, system.weights))
    return f"<p>Each translation's phrases, and each feature's weighted score.</p>{paged(items, _PAIRS_A_PAGE)}"


def _bead(aligned: DocumentAlignment, bead: Bead) -> str:
    texts = {}
    for name, side, lines in (("src", aligned.src, bead.src), ("tgt", aligned.tgt, bead.tgt)):
        numbers = ", ".join(str(line + 1) for line in lines)
        texts[f"{name} {numbers}"] = " ".join(side[line] for line in lines) or "∅"
    return _labelled_texts(f"{bead.probability:.2f}", texts)


def document(aligned: DocumentAlignment) -> str:
    """Returns a chart of a sentence alignment's path, and its doubtful beads."""
    doubtful = [bead for bead in aligned.beads if bead.probability < _SURE_BEAD]
    points = [(0, 0), *((bead.src.stop, bead.tgt.stop) for bead in aligned.beads)]
    marked = [(bead.src.start, bead.tgt.start) for bead in doubtful]
    chart = charts.path("The path through the tgt lines", "src line", points, marked)
    moved = f"{len(aligned.moved):,} moved pair(s) show as gaps. " if aligned.moved else ""
    about = (
        f"{moved}{len(doubtful):,} of {len(aligned.beads):,} beads are below {_SURE_BEAD}. The least likely come first."
    )
    shown = sorted(doubtful, key=lambda bead: bead.probability)[:_MOST_BEADS]
    return f"{chart}<p>{about}</p>{paged([_bead(aligned, bead) for bead in shown], _BEADS_A_PAGE)}"
