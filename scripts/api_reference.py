"""Writes docs/api.md from the docstrings of what is public. Run it as `python -m scripts.api_reference`."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import torch_smt as smt
from scripts.public_members import PUBLIC_MEMBERS

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
INTRODUCTION = """# Python API

`python -m scripts.api_reference` writes this page from the docstrings. [The tutorial](tutorial.md) comes first.

The names and members here, and `smt.__version__`, are the whole public API.
[The changelog](../CHANGELOG.md) says when one changes.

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
    "checks": "Checks",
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
    """Returns the docstring with its Google-style sections as Markdown lists."""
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


def describe(name: str) -> Iterator[str]:
    """Yields the paragraphs about one public name: its heading, its docstring, and its settings or members."""
    item = getattr(smt, name)
    is_called_by_users = not inspect.isclass(item) or "Args:" in item.__doc__ or name in BUILT_BY_HAND
    yield f"### `{name}{signature(item) if is_called_by_users else ''}`"
    yield prose(item.__doc__)
    if name.endswith("Settings"):
        fields = dataclasses.fields(item)
        yield "\n".join(f"- `{field.name}={field.default!r}`: {field.metadata['about']}" for field in fields)
    for member_name in PUBLIC_MEMBERS.get(name, ()):
        member = getattr(item, member_name)
        if not member.__doc__:
            raise ValueError(f"{name}.{member_name} is public, so it needs a docstring")
        arguments = signature(member) if callable(member) else ""
        yield f"**`{name}.{member_name}{arguments}`**: {prose(member.__doc__)}"


def reference() -> str:
    """Returns the whole page. It has a section for each package, in which functions come before classes."""
    if strays := PUBLIC_MEMBERS.keys() - set(smt.__all__):
        raise ValueError(f"{sorted(strays)} have public members, but are not in torch_smt/__init__.pyi")
    names_by_package: dict[str, list[str]] = {package: [] for package in SECTIONS}
    for name in sorted(smt.__all__, key=lambda name: (name[0].isupper(), name)):
        package = getattr(smt, name).__module__.split(".")[1]
        names_by_package[package].append(name)

    paragraphs = [INTRODUCTION.strip()]
    for package, names in names_by_package.items():
        if names:
            paragraphs.append(f"## {SECTIONS[package]}")
        for name in names:
            paragraphs.extend(describe(name))
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8", newline="\n")
