"""HTML as pieces to translate. The result has the input's own markup, and all else in it is escaped as text.

The text between two block tags is one stretch, with its entities decoded and its inline tags in place. A system puts
those tags round the words that translate theirs.

The standard library's parser would not do: it loses the tags' own spelling, and in older releases it takes
quadratic time over tags that never end.
"""

import html
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto
from functools import partial
from itertools import count
from typing import NamedTuple

import regex

from torch_smt.runtime.errors import SmtError
from torch_smt.server.passages import Passage, Stretch, cut_into_pieces
from torch_smt.server.settings import check_segments
from torch_smt.text.pipeline.known_markup import BLOCK_TAGS
from torch_smt.text.pipeline.protected import TAG

_ATTRIBUTES = r"""(?:=\s*+"[^"]*+"?|=\s*+'[^']*+'?|[^>])*+"""
_MARKUP = regex.compile(
    "|".join(
        [
            r"<!--(?:-?>|.*?(?:--!?>|\Z))",
            # No tag counts inside these elements.
            rf"<(?P<raw>script|style|textarea|xmp|iframe|noembed|noframes)(?=[\s/>]){_ATTRIBUTES}"
            r".*?(?:</(?P=raw)(?=[\s/>])[^>]*+>?|\Z)",
            rf"<(?P<slash>/?)(?P<name>[a-z][^\s/>]*+){_ATTRIBUTES}>?",
            r"<[!?/][^>]*+>?",
        ]
    ),
    regex.DOTALL | regex.IGNORECASE | regex.ASCII,
)
"""What never ends runs to the end of the text, as in a browser. So no place is tried twice."""
_ATTRIBUTE = regex.compile(r"""([^\s/>=]++)(?:\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s>]*+)))?""")
_KNOWN_TAG = regex.compile(TAG, regex.V1)
_WHITE_SPACE = regex.compile(r"[ \t\n\r\f]+")
_LONGEST_TAG_SHOWN = 200

_BLOCK = regex.compile(
    f"{BLOCK_TAGS.pattern}|base|center|col|colgroup|details|dialog|fieldset|hgroup|link|menu|meta|noscript|optgroup|"
    "r[pt]|search|summary|template|tfoot"
)
"""Any other element is inline, as an unknown one is in a browser."""
_VOID = frozenset("area base br col embed hr img input link meta source track wbr".split())  # noqa: SIM905
_NEVER_TRANSLATED = frozenset(("code", "kbd", "math", "pre", "samp", "svg", "tt", "var"))


class _Role(Enum):
    TEXT = auto()
    BLOCK = auto()  # no sentence runs over it
    OPENING = auto()
    CLOSING = auto()
    LONE = auto()
    KEPT = auto()  # a whole inline element that is not translated, and stands for a word


class _Part(NamedTuple):
    role: _Role
    typed: str
    name: str = ""


def _forbids_translation(tag: regex.Match[str]) -> bool:
    found = _ATTRIBUTE.findall(tag.string[tag.end("name") : tag.end()].lower())
    attributes = {name: "".join(values) for name, *values in found}
    return attributes.get("translate") == "no" or "notranslate" in attributes.get("class", "").split()


def _end_of_element(opening: regex.Match[str], later: Iterator[regex.Match[str]]) -> int:
    """Takes the markup up to the element's closing tag from `later`, and returns where that ends."""
    depth = 1
    for markup in later:
        if (markup["name"] or "").lower() == opening["name"].lower() and not markup[0].endswith("/>"):
            depth += -1 if markup["slash"] else 1
            if not depth:
                return markup.end()
    return len(opening.string)


def _parts(text: str) -> Iterator[_Part]:
    """Yields parts that add up to the text."""
    done = 0
    found = _MARKUP.finditer(text)
    for markup in found:
        if done < markup.start():
            yield _Part(_Role.TEXT, text[done : markup.start()])
        done = markup.end()
        name = (markup["name"] or "").lower()
        is_whole = markup[0].endswith(">")
        if markup[0].startswith("<!--") and markup[0].endswith("-->"):
            role = _Role.LONE
        elif not name or not is_whole:
            role = _Role.BLOCK
        elif markup["slash"]:
            role = _Role.CLOSING
        elif name in _VOID or markup[0].endswith("/>"):
            role = _Role.LONE
        elif name in _NEVER_TRANSLATED or _forbids_translation(markup):
            done = _end_of_element(markup, found)
            role = _Role.KEPT if done < len(text) or text.lower().endswith(f"</{name}>") else _Role.BLOCK
        else:
            role = _Role.OPENING
        yield _Part(_Role.BLOCK if _BLOCK.fullmatch(name) else role, text[markup.start() : done], name)
    if done < len(text):
        yield _Part(_Role.TEXT, text[done:])


def _decoded(typed: str) -> str:
    try:
        return html.unescape(typed)
    except ValueError:  # Python refuses to read a number of thousands of digits
        raise SmtError("the HTML has a character reference that is too long") from None


def _escaped(text: str) -> str:
    return html.escape(text, quote=False).replace("\u00a0", "&nbsp;")


def _nesting(markup: Iterable[_Part]) -> Counter[tuple[str, str]] | None:
    """Returns each piece of inline markup with the tag that it stands in, or None if the tags do not nest."""
    nesting: Counter[tuple[str, str]] = Counter()
    unclosed = [_Part(_Role.OPENING, "")]
    for part in markup:
        nesting[part.typed, unclosed[-1].typed] += 1
        if part.role == _Role.OPENING:
            unclosed.append(part)
        elif part.role == _Role.CLOSING and unclosed.pop().name != part.name:
            return None
    return nesting if len(unclosed) == 1 else None


def _is_same_markup(given: Sequence[_Part], written: Sequence[_Part]) -> bool:
    """Elements may change places, but each must stay inside its own parent."""
    if list(given) == list(written):
        return True
    blocks = [[part for part in markup if part.role == _Role.BLOCK] for markup in (given, written)]
    nesting = _nesting(given)
    return blocks[0] == blocks[1] and nesting is not None and nesting == _nesting(written)


def _markup_of(parts: Iterable[_Part]) -> list[_Part]:
    return [part for part in parts if part.role != _Role.TEXT]


def _stand_ins(run: Sequence[_Part], wording: str) -> list[str]:
    """Returns what a system is shown for each piece of markup. None of these occurs in the wording.

    A tag stands for itself if it can, so that a sentence which was approved with it is recalled.
    """
    taken = {match[0] for match in _KNOWN_TAG.finditer(wording)}
    numbers_taken = set(regex.findall(r"ph(\d+)", wording + "".join(part.typed for part in run)))
    numbers = (number for number in map(str, count(1)) if number not in numbers_taken)
    needs_stand_ins = {
        part.name
        for part in _markup_of(run)
        if part.typed in taken or len(part.typed) > _LONGEST_TAG_SHOWN or not _KNOWN_TAG.fullmatch(part.typed)
    }
    unclosed: dict[str, list[str]] = {name: [] for name in needs_stand_ins}
    shown = []
    for part in _markup_of(run):
        if part.role == _Role.KEPT:
            shown.append(f"{{ph{next(numbers)}}}")
        elif part.name not in needs_stand_ins:
            shown.append(part.typed)
        elif part.role == _Role.OPENING:
            unclosed[part.name].append(next(numbers))
            shown.append(f"<ph{unclosed[part.name][-1]}>")
        elif part.role == _Role.CLOSING and unclosed[part.name]:
            shown.append(f"</ph{unclosed[part.name].pop()}>")
        else:
            shown.append(f"<ph{next(numbers)}/>")
    return shown


_SHOWN = regex.compile(rf"{TAG}|\{{ph\d+\}}", regex.V1)


def _written(run: Sequence[_Part], by_stand_in: Mapping[str, _Part], translation: str) -> str:
    """Returns the translation of a run of inline parts as HTML."""
    parts = []
    done = 0
    for match in _SHOWN.finditer(translation):
        if match[0] in by_stand_in:
            parts += [_Part(_Role.TEXT, _escaped(translation[done : match.start()])), by_stand_in[match[0]]]
            done = match.end()
    parts.append(_Part(_Role.TEXT, _escaped(translation[done:])))
    if _is_same_markup(_markup_of(run), _markup_of(parts)):
        return "".join(part.typed for part in parts)

    # Approved wording may have other tags. Then all of it takes the place of the first text among the given ones.
    wording = "".join(part.typed for part in parts if part.role == _Role.TEXT)
    first = next(place for place, part in enumerate(run) if part.role == _Role.TEXT and part.typed.strip())
    return "".join([*(part.typed for part in run[:first]), wording, *(part.typed for part in _markup_of(run[first:]))])


def _stretches(before: str, run: Sequence[_Part]) -> list[Stretch]:
    """Returns what becomes of a run of inline parts, and of the markup before it."""
    typed = "".join(part.typed for part in run)
    texts = [_WHITE_SPACE.sub(" ", _decoded(part.typed)) for part in run if part.role == _Role.TEXT]
    if not any(character.isalnum() for text in texts for character in text):
        return [Stretch(before + typed)]

    stand_ins = _stand_ins(run, "".join(texts))
    shown_texts = iter(texts)
    shown_markup = iter(stand_ins)
    shown = "".join(next(shown_texts if part.role == _Role.TEXT else shown_markup) for part in run)
    written = partial(_written, run, dict(zip(stand_ins, _markup_of(run))))

    # The white space at its two ends lays the source out, and is kept as it is.
    indent = typed[: len(typed) - len(typed.lstrip(" \t\n\r\f"))]
    ending = typed[len(typed.rstrip(" \t\n\r\f")) :]
    shown = shown.removeprefix(" " if indent else "").removesuffix(" " if ending else "")
    return [Stretch(before + indent, cut_into_pieces(shown), written), Stretch(ending)]


def html_passage(text: str) -> Passage:
    stretches = []
    segments = 0
    before = ""
    run: list[_Part] = []
    for part in _parts(text):
        if part.role == _Role.BLOCK:
            new = _stretches(before, run)
            segments += len(new[0].pieces)
            check_segments(segments)
            stretches += new
            before = part.typed
            run = []
        else:
            run.append(part)
    return Passage([*stretches, *_stretches(before, run)])


def approved_html(text: str, translation: str) -> str | None:
    """Returns a translation that a person has approved for some HTML as a whole, unless it has other markup."""
    given = _markup_of(_parts(text))
    parts = list(_parts(translation))
    if not _is_same_markup(given, _markup_of(parts)):
        return None
    return "".join(_escaped(_decoded(part.typed)) if part.role == _Role.TEXT else part.typed for part in parts)
