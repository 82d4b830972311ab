"""The steps that take a checkpoint from any earlier format to today's."""

from collections.abc import Callable

from torch_smt.runtime.checkpoint import FORMAT_VERSION, State
from torch_smt.upgrades import aligner, early_formats, memory, systems, text, word_system

Change = Callable[[State], None]
"""A change edits a checkpoint's content in place.

It is given checkpoints of every kind, and `content["kind"]` says which: "phrase", "word", "locution", "aligner" and so
on. The tensors are already on the device that the user chose.
"""

CHANGES: dict[int, list[Change]] = {
    2: [early_formats.to_format_2],
    3: [early_formats.to_format_3],
    4: [early_formats.to_format_4],
    5: [
        # Each concern has a file in this package, and a line here.
        text.to_one_tokenizer,
        text.keep_cuts,
        memory.add_plural_rules,
        systems.complete_table,
        systems.scope_transliterator,
        systems.open_all_words,
        systems.gather_parts,
        word_system.open_tables,
        aligner.add_priors,
    ],
}
"""For each format, the changes that make it from the format before, in the order in which they run."""


def upgrade(content: State) -> None:
    """Converts a checkpoint's content, in place, to today's format."""
    # A phrase system's transliterator is itself a whole phrase system, stored in the same format.
    transliterator = content.get("transliterator")
    if transliterator:
        transliterator["kind"] = "phrase"
        transliterator["format_version"] = content["format_version"]
        upgrade(transliterator)

    for version in range(content["format_version"] + 1, FORMAT_VERSION + 1):
        for change in CHANGES[version]:
            change(content)
    content["format_version"] = FORMAT_VERSION
