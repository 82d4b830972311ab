"""Writes docs/api.md from the docstrings. A member is public if it has one that does not start with "Internal"."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import torch_smt as smt

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
INTRODUCTION = """# Python API

`python scripts/api_reference.py` writes this page from the docstrings. [The tutorial](tutorial.md) comes first.

The names and members here, and `smt.__version__`, are the whole public API. They keep working in later releases.

- Bad input of any kind raises `SmtError`.
- What computes takes `device="auto"`, `"cpu"` or `"cuda[:N]"`, or works on the device of the corpus that it is given.
- Models have `.to(device)`, which moves them in place and returns them.
- Settings are frozen dataclasses, whose fields are the command's flags.
- A class that is shown without arguments is a result, and is not made by hand.
"""
SECTIONS = {
    "systems": "Translators",
    "corpus": "Corpora",
    "text": "Text",
    "formats": "Link files",
    "models": "Alignment models and EM",
    "align": "The word aligner",
    "phrases": "Phrase tables",
    "lm": "Language models",
    "neural": "Networks",
    "order": "Word order",
    "decode": "The search and its features",
    "metrics": "Scoring",
    "sentences": "Sentence alignment",
    "glossary": "Glossaries",
    "phrase_align": "Phrase alignment",
    "report": "Reports",
    "runtime": "The process",
}
BUILT_BY_HAND = {"Emissions", "Expectation", "Entry", "Bead", "Translation", "Alignment", "Glossary", "Bitext"}


def prose(docstring: str) -> str:
    """Google-style sections as Markdown lists."""
    text = re.sub(r"\n {8}", " ", inspect.cleandoc(docstring))
    text = re.sub(r"(?m)^(Args|Attributes|Returns|Raises):\n", r"*\1*\n", text)
    return re.sub(r"(?m)^ {4}(?:(\w+): )?", lambda item: f"- `{item[1]}`: " if item[1] else "- ", text)


def signature(function: object) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return re.sub(r"=\w+Settings\(.*?\)", "=...", str(inspect.Signature(parameters)))


def members(kind: type) -> Iterator[tuple[str, object]]:
    """Its own, and those of bases that are not public themselves."""
    seen = {"to"}
    for base in kind.__mro__:
        if base is not kind and base.__name__ in smt.__all__:
            break
        for name, member in vars(base).items() if base.__module__.startswith("torch_smt") else ():
            target = (
                getattr(member, "__func__", None) or getattr(member, "fget", None) or getattr(member, "func", member)
            )
            about = target.__doc__ if inspect.isfunction(target) else None
            if name not in seen and name[0] != "_" and about and not about.startswith("Internal"):
                yield name, member
            seen.add(name)


def entry(name: str) -> Iterator[str]:
    item = getattr(smt, name)
    is_settings = name.endswith("Settings")
    shown = not inspect.isclass(item) or "Args:" in item.__doc__ or name in BUILT_BY_HAND
    yield f"### `{name}{signature(item) if shown else ''}`"
    yield prose(item.__doc__)
    if is_settings:
        yield "\n".join(f"- `{f.name}={f.default!r}`: {f.metadata['about']}" for f in dataclasses.fields(item))
    for member_name, _ in members(item) if inspect.isclass(item) else ():
        member = getattr(item, member_name)
        yield f"**`{name}.{member_name}{signature(member) if callable(member) else ''}`**: {prose(member.__doc__)}"


def reference() -> str:
    def section(name: str) -> int:
        return list(SECTIONS).index(getattr(smt, name).__module__.split(".")[1])

    parts = [INTRODUCTION.strip()]
    for number, names in groupby(
        sorted(smt.__all__, key=lambda name: (section(name), name[0].isupper(), name)), section
    ):
        parts += [f"## {list(SECTIONS.values())[number]}", *(part for name in names for part in entry(name))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
