"""The changes up to format 4. Each adds entries that say "this model has none of that"."""

from torch_smt.runtime.checkpoint import State


def _add_missing(content: State, **entries: object) -> None:
    for name, value in entries.items():
        content.setdefault(name, value)


def _plain_hmm() -> State:
    return {"subclass": None, "null_probability": 0.2, "classes": None}


def to_format_2(content: State) -> None:
    """Adds Korean morphemes to tokenisers, trees to phrase systems, and a history to aligners."""
    for tokenizer in (content.get("src_tokenizer"), content.get("tgt_tokenizer"), *content.get("tokenizers", ())):
        if tokenizer:
            tokenizer["morphemes"] = ""
    _add_missing(content, trees=None, history=[])


def to_format_3(content: State) -> None:
    """Adds provenance, a given language model, the parameters of alignment models, and the text pipeline's version."""
    for language in content.get("languages", ()):
        language["analyzer"]["tokenizer"]["apostrophes"] = None
    for tokenizer in content.get("tokenizers", ()):
        tokenizer["apostrophes"] = None
    for name in ("src_tokenizer", "tgt_tokenizer", "tokenizer"):
        tokenizer = content.get(name)
        if not tokenizer:
            continue
        tokenizer.update(pipeline=1, apostrophes=None, abbreviations=[], style=None, classes=False, protected=[])
        tokenizer.update(only_unspaced=False, morphology=None)
        if tokenizer["casing"]:
            tokenizer["casing"]["opens"] = []

    if content.get("linker"):
        content["linker"]["hmm"] = _plain_hmm()

    # The settings and the languages used to be part of the training history.
    training = content.get("training", {})
    settings = training.pop("settings", None) or content.get("settings", {})
    language_codes = training.pop("languages", [None, None])
    _add_missing(
        content,
        provenance={"version": "", "settings": settings, "data": {}},
        language_codes=language_codes,
        lm_vocabulary=None,
        removed=[],
        word_order=None,
        reads_unknown=False,
        transliterator=None,
        new_words=None,
        length_ratio=0.0,
        hmm=_plain_hmm(),
        subclass=None,
    )


def to_format_4(content: State) -> None:
    """Adds a memory, a rescorer, an affix model and close matches to translators, and views to aligners."""
    if content.get("linker"):
        content["linker"]["views"] = []
    _add_missing(content, rescorer=None, affix_model=None, memory=None, close_matches=None, views=[])
