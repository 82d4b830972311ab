"""Statistical machine translation on PyTorch tensors. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch_smt.align.aligner import Aligner
    from torch_smt.align.alignments import Alignment, Alignments
    from torch_smt.align.cleaning import find_bad_pairs
    from torch_smt.align.projection import project_labels, project_tags, strip_tags
    from torch_smt.align.settings import AlignSettings, CleanSettings
    from torch_smt.corpus.bitext import Bitext
    from torch_smt.corpus.reading import read_bitext, read_word_list, sample_bitext
    from torch_smt.decode.features.base import Context, ContextFeature, Feature
    from torch_smt.decode.options import Options
    from torch_smt.decode.search.bags import unscramble
    from torch_smt.decode.settings import SearchSettings
    from torch_smt.formats.link_files import read_links
    from torch_smt.glossary.api import build_glossary, find_locutions
    from torch_smt.glossary.context import ContextualGlossary
    from torch_smt.glossary.entries import Entry
    from torch_smt.glossary.glossary import Glossary
    from torch_smt.glossary.settings import GlossarySettings
    from torch_smt.lm.language_model import LanguageModel
    from torch_smt.lm.settings import LanguageModelSettings
    from torch_smt.metrics.alignment import score_links
    from torch_smt.metrics.translation import score_translations
    from torch_smt.phrase_align.aligner import PhraseAligner
    from torch_smt.phrase_align.alignments import PhraseAlignment, PhraseAlignments
    from torch_smt.phrase_align.settings import PhraseAlignSettings
    from torch_smt.report.page import write_report
    from torch_smt.runtime.device import configure
    from torch_smt.runtime.errors import SmtError
    from torch_smt.runtime.workers import workers
    from torch_smt.sentences.api import Bead, DocumentAlignment, align_documents
    from torch_smt.systems.api import load, train
    from torch_smt.systems.evaluation import evaluate
    from torch_smt.systems.moses import export_moses
    from torch_smt.systems.nbest import read_nbest
    from torch_smt.systems.settings import TrainSettings
    from torch_smt.systems.translation import Translation
    from torch_smt.systems.translator import Translator
    from torch_smt.text.lines import read_lines
    from torch_smt.text.sentence_splitting import split_sentences
    from torch_smt.text.tagged import read_tagged

__all__ = [
    "AlignSettings",
    "Aligner",
    "Alignment",
    "Alignments",
    "Bead",
    "Bitext",
    "CleanSettings",
    "Context",
    "ContextFeature",
    "ContextualGlossary",
    "DocumentAlignment",
    "Entry",
    "Feature",
    "Glossary",
    "GlossarySettings",
    "LanguageModel",
    "LanguageModelSettings",
    "Options",
    "PhraseAlignSettings",
    "PhraseAligner",
    "PhraseAlignment",
    "PhraseAlignments",
    "SearchSettings",
    "SmtError",
    "TrainSettings",
    "Translation",
    "Translator",
    "align_documents",
    "build_glossary",
    "configure",
    "evaluate",
    "export_moses",
    "find_bad_pairs",
    "find_locutions",
    "load",
    "project_labels",
    "project_tags",
    "read_bitext",
    "read_lines",
    "read_links",
    "read_nbest",
    "read_tagged",
    "read_word_list",
    "sample_bitext",
    "score_links",
    "score_translations",
    "split_sentences",
    "strip_tags",
    "train",
    "unscramble",
    "workers",
    "write_report",
]

# Loaded on first use: importing torch takes seconds, and `--help` should not wait for it.
_HOMES = {
    "align.aligner": ["Aligner"],
    "align.alignments": ["Alignment", "Alignments"],
    "align.cleaning": ["find_bad_pairs"],
    "align.projection": ["project_labels", "project_tags", "strip_tags"],
    "align.settings": ["AlignSettings", "CleanSettings"],
    "runtime.device": ["configure"],
    "runtime.errors": ["SmtError"],
    "runtime.workers": ["workers"],
    "corpus.bitext": ["Bitext"],
    "formats.link_files": ["read_links"],
    "corpus.reading": ["read_word_list", "read_bitext", "sample_bitext"],
    "decode.search.bags": ["unscramble"],
    "decode.features.base": ["Context", "ContextFeature", "Feature"],
    "decode.options": ["Options"],
    "decode.settings": ["SearchSettings"],
    "glossary.api": ["build_glossary", "find_locutions"],
    "glossary.context": ["ContextualGlossary"],
    "glossary.entries": ["Entry"],
    "glossary.glossary": ["Glossary"],
    "phrase_align.aligner": ["PhraseAligner"],
    "phrase_align.alignments": ["PhraseAlignment", "PhraseAlignments"],
    "glossary.settings": ["GlossarySettings"],
    "lm.language_model": ["LanguageModel"],
    "lm.settings": ["LanguageModelSettings"],
    "metrics.alignment": ["score_links"],
    "metrics.translation": ["score_translations"],
    "phrase_align.settings": ["PhraseAlignSettings"],
    "report.page": ["write_report"],
    "sentences.api": ["Bead", "DocumentAlignment", "align_documents"],
    "systems.api": ["load", "train"],
    "systems.evaluation": ["evaluate"],
    "systems.moses": ["export_moses"],
    "systems.nbest": ["read_nbest"],
    "systems.settings": ["TrainSettings"],
    "systems.translation": ["Translation"],
    "systems.translator": ["Translator"],
    "text.lines": ["read_lines"],
    "text.sentence_splitting": ["split_sentences"],
    "text.tagged": ["read_tagged"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
