"""Putting the report together."""

import base64
import hashlib
import json
from collections.abc import Iterable, Sequence
from importlib.resources import files

from torch_smt.align.aligner import Aligner
from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.link_files import GoldLinks
from torch_smt.phrase_align.aligner import PhraseAligner
from torch_smt.report import sections
from torch_smt.report.lexicons import word_tables
from torch_smt.report.matrices import matrices
from torch_smt.report.plots import order_charts, training_charts
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath, atomic_output
from torch_smt.sentences.api import DocumentAlignment
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.translator import Translator
from torch_smt.text.cells import xml_text

Model = Translator | Aligner | PhraseAligner
_LEGEND = "Shading is each link's posterior, and a dot marks the links chosen."
_GOLD_LEGEND = " Orange frames are gold links, dashed where only possible."


def _lexicon(model: Model, words: int) -> str:
    tables, raw = word_tables(model), isinstance(model, Translator) and not model.pretokenized
    rows = [row for table in tables for row in table.rows(words // len(tables), raw)]
    data = json.dumps(rows, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
    return (
        f"<p>The {len(rows):,} commonest words, with their translations, and how many words each one gives.</p>"
        '<input id="search" type="search" dir="auto" placeholder="A word or a translation" aria-label="Search">'
        f'<div id="words"></div><script id="lexicon-data" type="application/json">{data}</script>'
    )


def _alignments(model: Model, pairs: Bitext, gold: GoldLinks | None) -> str:
    items = []
    for row, ((src, tgt), matrix) in enumerate(zip(pairs, matrices(model, pairs))):
        for i, j in gold.possible[row] if gold and row < len(gold.possible) else ():
            outside = (
                f"pair {row + 1}: the gold link {i}-{j} is outside its {len(matrix.src)} by {len(matrix.tgt)} tokens"
            )
            require(
                i < len(matrix.src) and j < len(matrix.tgt), f"{outside}: are the sides swapped, or split otherwise?"
            )
        items.append(
            sections.sentences(row + 1, {"src": src, "tgt": tgt}) + f'<div class="wide">{matrix.svg(gold, row)}</div>'
        )
    legend = "Boxes are phrase pairs, and dots word links." if isinstance(model, PhraseAligner) else _LEGEND
    return f"<p>{legend}{_GOLD_LEGEND * bool(gold)}</p>{sections.paged(items, 4)}"


def _translations(system: Translator, pairs: Bitext) -> str:
    items = [
        sections.sentences(
            number,
            {
                "src": src,
                **({"tree": system.tree(src)} if system.word_order else {}),
                "output": best.text,
                **({"reference": tgt} if tgt else {}),
            },
        )
        + sections.translation(
            best, system.weights, not system.pretokenized, isinstance(system, PhraseSystem) and not system.word_order
        )
        for number, ((src, tgt), (best,)) in enumerate(zip(pairs, system.nbest(pairs.src)), 1)
    ]
    return f"<p>Each translation's phrases, and each feature's weighted score.</p>{sections.paged(items, 4)}"


def _page(title: str, parts: dict[str, str]) -> str:
    style, script = (files("torch_smt.report").joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    # No other script can run, and nothing can be fetched.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    shown = {name.lower().replace(" ", "-"): (name, content) for name, content in parts.items() if content}
    links = "".join(f'<a href="#{key}">{name}</a>' for key, (name, _) in shown.items())
    body = "".join(f'<section id="{key}"><h2>{name}</h2>{content}</section>' for key, (name, content) in shown.items())
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
        f"<title>{xml_text(title)}</title>"
        f"<style>{style}</style><header><h1>{sections.text(title)}</h1><nav>{links}</nav></header>"
        f"{body}<script>{script}</script></html>\n"
    )


def write_report(
    path: FilePath | None,
    model: Model | None = None,
    pairs: Bitext | Iterable[tuple[str, str]] = (),
    *,
    gold: GoldLinks | None = None,
    documents: Sequence[DocumentAlignment] = (),
    title: str = "torch_smt report",
    words: int = 15_000,
    limit: int = 100,
) -> None:
    """Writes one HTML page that works offline.

    Args:
        model: a translator, an aligner or a phrase aligner.
        pairs: to align and translate.
        gold: their links, from `read_links`.
        documents: from `align_documents`.
        words: how many of the commonest to list.
        limit: how many of the pairs to show.
    """
    require(words >= 0 and limit >= 0, "the numbers of words and pairs cannot be negative")
    shown, parts = Bitext.of(pairs)[:limit], {}
    require(model is not None or (bool(documents) and not len(shown)), "a report needs a model, or only documents")
    require(not gold or len(shown) > 0, "gold links need the pairs that they link")
    if model is not None:
        require(isinstance(model, Model), "a report shows a translator, an aligner or a phrase aligner")
        parts = {
            "Training": "".join(training_charts(model)),
            "Lexicon": _lexicon(model, words),
            "Word order": "".join(order_charts(model)),
        }
        parts["Alignments"] = _alignments(model, shown, gold) if any(shown.tgt) else ""
        parts["Translations"] = _translations(model, shown) if len(shown) and isinstance(model, Translator) else ""
    parts["Sentence alignment"] = "".join(map(sections.document, documents))
    with atomic_output(path) as stream:
        stream.write(_page(title, parts).encode(errors="replace"))
