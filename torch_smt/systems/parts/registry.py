"""The list of the phrase model's parts."""

from functools import cache
from importlib import import_module
from typing import Any

from torch_smt.systems.parts.part import Part

MODULES = [
    "anchors",
    "negation",
    "readings",
    "transliteration",
    "dictionary",
    "new_words",
    "letters",
    "class_models",
    "networks",
    "global_lexicon",
    "context_trees",
    "close_matches",
    "rescorer",
]
"""Each module of this package that has a list named `PARTS`. The features stand in this order."""


@cache
def all_parts() -> dict[str, Part[Any]]:
    """Returns the parts by name. They are imported late, since one of them is itself a phrase system."""
    modules = [import_module(f"{__package__}.{name}") for name in MODULES]
    return {part.name: part for module in modules for part in module.PARTS}
