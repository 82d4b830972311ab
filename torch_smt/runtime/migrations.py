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
    """Provenance, a language model with words of its own, and the parameters of alignment models."""
    training = content.get("training", {})
    settings = training.pop("settings", None) or content.get("settings", {})
    plain_hmm = {"subclass": None, "null_probability": 0.2, "classes": None}
    if content.get("linker"):
        content["linker"]["hmm"] = plain_hmm
    return {
        "provenance": {"version": "", "settings": settings, "data": {}},
        "language_codes": training.pop("languages", [None, None]),
        "lm_vocabulary": None,
        "removed": [],
        "hmm": plain_hmm,
        "subclass": None,
        **content,
    }


def migrated(content: _Content) -> _Content:
    for step in (_to_format_2, _to_format_3)[content["format_version"] - 1 :]:
        content = step(content)
    return content
