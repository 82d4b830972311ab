"""The structure of a message in ICU's MessageFormat, such as `{n, plural, one {# file} other {# files}}`.

All that lies between the branches' texts is a frame, which comes through unchanged. Each text is translated by itself.
"""

from collections.abc import Iterator
from typing import Any

import regex
from pyicumessageformat import Parser

from torch_smt.text.pipeline.known_markup import Markup, Role
from torch_smt.text.pipeline.tokens import Kind, Span

_TYPED_ARGUMENT = regex.compile(r"\{\s*+[\w.]++\s*+,\s*+\w++\s*+[,}]")
_PARSER = Parser({"include_indices": True, "require_other": False})
_QUOTED = regex.compile(r"''(*SKIP)(*FAIL)|'[{}#|](?:[^']|'')*+'?")
_ENDING = regex.compile(r"[a-z]{0,2}(?!\p{L})")  # as in #st
_IN_CHOICE = regex.compile(
    r"(?P<opening>\{\s*\d+\s*,\s*choice\s*,\s*-?[\d.∞]+[#<≤])|(?P<limit>\|\s*-?[\d.∞]+[#<≤])|(?P<brace>[{}])"
)


def is_icu_message(line: str) -> bool:
    return "{" in line and bool(_TYPED_ARGUMENT.search(line))


def _arguments(nodes: list[Any]) -> Iterator[dict[str, Any]]:
    """Yields the arguments that have no branches, at any depth."""
    for node in nodes:
        if isinstance(node, str):
            continue
        if "options" not in node:
            yield node
        for branch in node.get("options", {}).values():
            yield from _arguments(branch)


def _choice_frames(line: str) -> list[Markup]:
    """Finds the frames of Java's `{0,choice,0#no files|1#one file}`, which ICU's own syntax has dropped."""
    frames = []
    are_choices: list[bool] = []  # for each brace that is open
    for match in _IN_CHOICE.finditer(line):
        if match["opening"] or match[0] == "{":
            are_choices.append(bool(match["opening"]))
            is_frame = are_choices[-1]
        elif match["limit"]:
            is_frame = are_choices[-1:] == [True]
        else:
            is_frame = bool(are_choices) and are_choices.pop()
        if is_frame:
            frames.append(Markup(*match.span(), Role.FRAME))
    return [] if are_choices else frames


def message_structure(line: str) -> list[Markup]:
    """Returns, in order, a message's frames, each `#` and what it quotes. A line that is no message has none."""
    if not is_icu_message(line):
        return []
    if frames := _choice_frames(line):
        return frames
    tokens: list[dict[str, Any]] = []
    try:
        arguments = list(_arguments(_PARSER.parse(line, tokens)))
    except SyntaxError:
        return []

    # 1. The parser's tokens spell the whole line, so their lengths give the places of the texts.
    texts: list[Span] = []
    place = 0
    for token in tokens:
        end = place + len(str(token["text"]))
        if token["type"] == "text":
            texts.append((place, end))
        place = end
    if place != len(line):
        return []

    # 2. What is neither a text nor a simple argument is a frame.
    found = []
    done = 0
    for start, end in sorted([*texts, *((node["start"], node["end"]) for node in arguments), (place, place)]):
        if done < start:
            found.append(Markup(done, start, Role.FRAME))
        done = end

    # 3. Two things inside a branch have a meaning only here. A simple argument is protected as in any other line.
    for node in arguments:
        if node.get("hash"):
            ending = _ENDING.match(line, node["end"])
            found.append(Markup(node["start"], ending.end() if ending else node["end"], Role.TOKEN, Kind.NUMBER))
    for start, end in texts:
        found += [Markup(*match.span(), Role.TOKEN, Kind.SYNTAX) for match in _QUOTED.finditer(line, start, end)]
    return sorted(found, key=lambda markup: markup.start)
