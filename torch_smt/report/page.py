"""Putting the report together."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from importlib.resources import files

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.link_files import GoldLinks
from torch_smt.report import sections
from torch_smt.report.lexicons import Model
from torch_smt.report.plots import order_charts, training_charts
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath, atomic_output
from torch_smt.sentences.alignment import DocumentAlignment
from torch_smt.systems.translator import Translator
from torch_smt.text.cells import xml_text


def whole_page(title: str, contents: dict[str, str]) -> str:
    """Returns the whole page, given the HTML of each section by its heading."""
    style = files("torch_smt.report").joinpath("page.css").read_text("utf-8")
    script = files("torch_smt.report").joinpath("page.js").read_text("utf-8")
    # Under this policy no other script can run, and nothing can be fetched.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    links = ""
    body = ""
    for heading, content in contents.items():
        if content:
            anchor = heading.lower().replace(" ", "-")
            links += f'<a href="#{anchor}">{heading}</a>'
            body += f'<section id="{anchor}"><h2>{heading}</h2>{content}</section>'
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
    shown = Bitext.of(pairs)[:limit]
    require(model is not None or (bool(documents) and not len(shown)), "a report needs a model, or only documents")
    require(not gold or len(shown) > 0, "gold links need the pairs that they link")
    contents = {}
    if model is not None:
        require(isinstance(model, Model), "a report shows a translator, an aligner or a phrase aligner")
        contents["Training"] = "".join(training_charts(model))
        contents["Lexicon"] = sections.lexicon(model, words)
        contents["Word order"] = "".join(order_charts(model))
        if any(shown.tgt):
            contents["Alignments"] = sections.alignments(model, shown, gold)
        if len(shown) and isinstance(model, Translator):
            contents["Translations"] = sections.translations(model, shown)
    contents["Sentence alignment"] = "".join(map(sections.document, documents))
    with atomic_output(path) as stream:
        stream.write(whole_page(title, contents).encode(errors="replace"))
