"""Reading the checkpoints of earlier releases. Each step gives the next format."""

from typing import Any

_Content = dict[str, Any]


def _to_format_2(content: _Content) -> _Content:
    """Korean morphemes for tokenisers, trees for phrase systems, and a history for aligners."""
    for tokenizer in (content.get("src_tokenizer"), content.get("tgt_tokenizer"), *content.get("tokenizers", ())):
        if tokenizer:
            tokenizer["morphemes"] = ""
    return {"trees": None, "history": [], **content}


def _to_format_3(content: _Content) -> _Content:
    """Provenance, a given language model, the parameters of alignment models, and the text pipeline's version."""
    training = content.get("training", {})
    settings = training.pop("settings", None) or content.get("settings", {})
    plain_hmm = {"subclass": None, "null_probability": 0.2, "classes": None}
    spans = [language["analyzer"]["tokenizer"] for language in content.get("languages", ())]
    for tokenizer in (*spans, *content.get("tokenizers", ())):
        tokenizer["apostrophes"] = None
    for tokenizer in filter(None, map(content.get, ("src_tokenizer", "tgt_tokenizer", "tokenizer"))):
        tokenizer.update(pipeline=1, apostrophes=None, abbreviations=[], style=None, classes=False, protected=[])
        tokenizer.update(only_unspaced=False, morphology=None)
        if tokenizer["casing"]:
            tokenizer["casing"]["opens"] = []
    if content.get("linker"):
        content["linker"]["hmm"] = plain_hmm
    return {
        "provenance": {"version": "", "settings": settings, "data": {}},
        "language_codes": training.pop("languages", [None, None]),
        "lm_vocabulary": None,
        "removed": [],
        "word_order": None,
        "reads_unknown": False,
        "transliterator": None,
        "new_words": None,
        "length_ratio": 0.0,
        "hmm": plain_hmm,
        "subclass": None,
        **content,
    }


def _to_format_4(content: _Content) -> _Content:
    """A memory, a rescorer, an affix model and close matches for translators, and views for aligners."""
    if content.get("linker"):
        content["linker"]["views"] = []
    if content.get("transliterator"):
        content["transliterator"] = _to_format_4(content["transliterator"])
    return {"rescorer": None, "affix_model": None, "memory": None, "close_matches": None, "views": [], **content}


def migrated(content: _Content) -> _Content:
    for step in (_to_format_2, _to_format_3, _to_format_4)[content["format_version"] - 1 :]:
        content = step(content)
    return content
