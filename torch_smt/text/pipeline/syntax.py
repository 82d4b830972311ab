r"""The skeleton rule, which protects syntax that no pattern knows.

A *sign* is a symbol, or punctuation in a place where prose has none, as in `:name`. Unless the training text uses it
as prose, a sign marks syntax, and the run of characters that holds it comes through unchanged. Words are left out of
a run only where they are plainly wording, as in `[b]Open[/b]` and `\emph{the file}`. A doubtful word is copied.

The steps work on a mask of the line, in which three characters stand for what has been found so far:

    SIGN    takes the letters on both its sides into its run     $name   key=value
    SOLID   is complete, and takes no letters                    [b]     %s     ✅
    EDGE    ends a run, as white space does                      <b>     \n
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import regex

from torch_smt.text.pipeline.accelerators import find_accelerator, has_accelerator
from torch_smt.text.pipeline.known_markup import IsWord, Markup, Role, known_markup, pair_up
from torch_smt.text.pipeline.letters import NO_MARKS, SPACED_LETTER, LetterMarks
from torch_smt.text.pipeline.marks import MARKS
from torch_smt.text.pipeline.protected import CODE_SHAPES, JOINED_PLACEHOLDERS
from torch_smt.text.pipeline.tokens import APOSTROPHES, SENTENCE_ENDS, Kind, Span
from torch_smt.text.words import GLUE, SPACE

# These are noncharacters, which no text holds.
_SIGN = "\ufdd0"
_SOLID = "\ufdd1"
_EDGE = "\ufdd2"

_ALNUM = rf"[{SPACED_LETTER}\d_]"
_RARE_BRACKETS = r"\u2308-\u230b\u2768-\u2775\u27e6-\u27ef\u2983-\u2998\u2e22-\u2e29"
_SYMBOL = (
    rf"[[\p{{Sm}}\p{{Sc}}\p{{So}}^#%&*@\\{{}}§¶†‡•‰{_RARE_BRACKETS}]--[\u3000-\u303f\uff00-\uffe6{GLUE}{SPACE}°\ufffd]]"
)
_GROUPS_OF_THREE = r"\d{1,3}(?: \d{3})++(?!\d)"
_AMOUNT = rf"[-+−]?(?:{_GROUPS_OF_THREE}|\d++)(?:[-–.,'’٫٬\u00a0\u2009\u202f]\d++)*+"
_NARROW_SPACE = r"[ \u00a0\u2009\u202f]"
_ODD_PUNCTUATION = [
    rf"(?P<before_name>(?<![{_ALNUM}.!?:)\p{{Pf}}])(?::[\w+-]{{1,40}}:|(?P<mark>[:!?])[A-Za-z0-9]\w*+(?P=mark)?))",
    rf"(?P<inner_colon>(?<=[A-Za-z]):(?=[a-z0-9\[])|(?<=(?<!\w)[a-z]{{1,20}}):(?={_SOLID}))",
    r"(?P<doubled>''++|::++|//++|__++)",
    rf"(?P<last_underscore>_(?!{_ALNUM}))",
    r"(?P<alone>(?<!\S)(?:[:;]-?[()DP]|\.\.|\.[A-Z]{1,3})(?!\S))",
]
_SIGNS = regex.compile(
    "|".join(
        [
            r"(?P<keycap>[0-9#*]\ufe0f?\u20e3)",
            rf"(?<![{_ALNUM}.,{_SYMBOL}])(?:"
            rf"(?P<quantity>(?P<unit>[\p{{Sc}}#№]){_NARROW_SPACE}?{_AMOUNT}"
            rf"|{_AMOUNT}{_NARROW_SPACE}?(?P<unit>[%‰℃℉\p{{Sc}}]|°[CFK]?))"
            rf"|(?P<long_number>{_GROUPS_OF_THREE}(?:[.,]\d++)?)"
            rf")(?![{_ALNUM}{_SYMBOL}(])",
            rf"(?<!\d){_AMOUNT}(?!\ufe0f?\u20e3)(*SKIP)(*FAIL)",
            r"""(?P<escaped>\\["'.,:;!?_*#%&$\\])""",
            rf"(?P<picture>(?=[{_SYMBOL}--[\p{{ASCII}}\p{{Sc}}§]])\X)",
            rf"(?P<symbol>{_SYMBOL})",
            *_ODD_PUNCTUATION,
        ]
    ),
    regex.V1,
)
_SOLID_SIGNS = frozenset(["keycap", "escaped", "picture", "before_name", "alone"])
MAY_HAVE_SIGNS = rf"[{_SYMBOL}\[°_\u20e3]|[:!?][A-Za-z\[\d+]|''|::|//|\(\(|\d \d|(?<!\S)[.:;]\S"
"""A line in which this finds nothing needs none of the steps."""
MAY_HAVE_SYNTAX = regex.compile(
    r"(?=[^A-Za-z ])"  # no choice starts with one of those, and the search is far quicker for knowing it
    rf"(?:{MAY_HAVE_SIGNS}|[`/\x1b\u2066-\u2069]|\.[a-z]|\(\)|\d\.\d|(?<!\w)-[-A-Za-z])",
    regex.V1,
)
"""A line in which this finds nothing has no built-in pattern's span either."""

_BRACKETED_WORD = regex.compile(r"\[[A-Za-z]++[.…]*+\]")
_CLOSING_BRACKETS = {"(": ")", "[": "]", "{": "}", "<": ">"}
_BRACKET = regex.compile(r"[()\[\]{}]|<(?![\s=\d-])|(?<![-=])>")
_LONGEST_GROUP = 1000
_LONGEST_PREFIX = 200
_END_TAG = regex.compile(r"(?:[\[{<]{1,2}\s?/|[{<][{%]-?\s?end|[@#\\]end)(?P<name>\w*+)")
_LINK_TARGET = regex.compile(r"""\(\S*(?: +["'].*["'])?\)|\[[^/].*\]""")
_ATTRIBUTES = regex.compile(r"\{[.#:][^{}]{1,200}\}")
_SEVERAL_WORDS = regex.compile(
    rf"[\p{{L}}\p{{M}}{_SOLID}{_EDGE}\d] +[\p{{L}}{_SOLID}{_EDGE}\d]|[\p{{L}}--\p{{ASCII}}]", regex.V1
)
_LONG_WORD = regex.compile(r"[A-Za-z]{3}|[\p{L}--\p{ASCII}]", regex.V1)
_SIGN_ON_LETTER = regex.compile(rf"{_SIGN}\w|\w{_SIGN}")
_HEAD_OF_LINK = regex.compile(r".*\S\|(?=\S)|[a-z]+://\S+ ")

_GLUED_BRACKET = regex.compile(rf"(?<={_SIGN}\w{{0,20}})\[(?=\w)(?![^\[\]]{{0,200}}\])")
_GLUED_QUOTES = regex.compile(rf'(?<!\S)"[^"]{{1,200}}(?P<closing>":)(?={_SOLID})')
_LETTER_BEFORE_GROUP = regex.compile(r"(?<![\w>}\]])[A-Z](?=[<{]\w)")  # as in B<file>

_REPEATED_SYMBOL = regex.compile(r"([^\w\s<>{}\\]|_)\1*+")
_SIGILS = "$%@#|"
"""Between two of these stands a name or a formula, even if it holds spaces."""
_ESCAPE = regex.compile(
    r"[\\§^&](?:(?P<short>\w|\w{0,9}?[A-Z0-9])(?=(?P<word>\p{Lu}\p{Ll}++)(?![{(\[]))|[A-Za-z0-9]++[*;]?|!)"
)

_NAME = rf"{_ALNUM}++(?:[-./:,']{_ALNUM}++)*+"
_RUN = regex.compile(
    rf"(?P<run>(?:"
    rf"(?:{_NAME})?+[-:!/]{{0,2}}+{_SIGN}++(?:\"[^\"]{{0,200}}\"|[-.,:!/]{{0,2}}+(?:{_NAME}|(?={_SOLID}))|[-/])?"
    rf"|\d*+{_SOLID}++(?:\d++|[./](?=[A-Za-z]){_NAME}|(?:[-/:.]| -?{_SIGN}{{1,2}} )(?={_SOLID}))?"
    rf")++)|{_NAME}",
    regex.V1,
)
_CONVERSION_LETTER = regex.compile(r"[A-Za-z](?![\p{L}\p{M}])")
_NUMBER_AFTER = regex.compile(rf" {_AMOUNT}(?![{_ALNUM}{_SIGN}{_SOLID}])", regex.V1)
_IS_LETTER = regex.compile(SPACED_LETTER, regex.V1).fullmatch
_COMMAND = regex.compile(r"\\[A-Za-z+]|\{%|<%(?![=(\w])")
_VARIABLE = regex.compile(r"""[$%:@\\'"\w]|[\[{<][\w\s$%{]|([|£#])\w+\1""")
"""The start of a run that most likely stands for a word."""
_MARKED_GROUP = regex.compile(r"[\[{<][^\w\s$%{]")  # as in {#id} and [!NOTE]

_PARTS_WORDS = regex.compile(rf"[\s{_EDGE}.,;:!?¿¡()\"\p{{Pd}}\p{{Pi}}\p{{Pf}}]?")
_FEWEST_USES = 5
_MOST_COPIED = 0.3
_LEAST_SHARE_OF_LINES = 0.002


def is_symbol(character: str) -> bool:
    """Whether a character is a sign wherever it stands."""
    return bool(regex.fullmatch(_SYMBOL, character, flags=regex.V1))


def _neighbor_class(character: str) -> str:
    if character.isdigit():
        return "1"
    if character.isalpha() or (character and character in APOSTROPHES):
        return "a"
    return " " if _PARTS_WORDS.fullmatch(character) else "?"


def _sign_name(match: regex.Match[str]) -> str:
    """Returns the name under which a checkpoint says that this sign is prose.

    A symbol's name shows what it touches, since the `&` of " & " may be prose where that of "a&a" is not.
    """
    if match["quantity"]:
        return f"1{match['unit'][0]}"
    if match.lastgroup not in ("symbol", "picture"):
        return match.lastgroup or ""
    symbol = match[0][0]
    start, end = match.span()
    before = match.string[max(0, start - 3) : start].rstrip(symbol)[-1:]
    after = match.string[end : end + 3].lstrip(symbol)[:1]
    return _neighbor_class(before) + symbol + _neighbor_class(after)


def _bracketed_name(word: str) -> str:
    return "[WORD]" if word.isupper() else "[word]"


def _first_mask(line: str, known: Sequence[Markup], letters: LetterMarks) -> list[str]:
    mask = list(line)
    for place in letters.places(line):
        mask[place] = "a"
    for markup in known:
        if markup.role in (Role.PATTERN, Role.TOKEN):
            filler = _SOLID
        elif markup.role in (Role.APOSTROPHE, Role.INVISIBLE):
            filler = "a" if line[markup.start - 1 : markup.start].isalpha() else _EDGE
        else:
            filler = _EDGE
        mask[markup.start : markup.end] = filler * (markup.end - markup.start)
    return mask


def _uses(line: str, letters: LetterMarks) -> Iterator[tuple[str, str]]:
    """Yields the name and the text of each sign and each shape of code in a line."""
    known = known_markup(line, (), frozenset(), lambda _: True)
    for markup in known:
        if markup.role == Role.PATTERN:
            shapes = (name for name, pattern in CODE_SHAPES.items() if _is_shaped(line, markup, pattern))
            if name := next(shapes, None):
                yield name, line[markup.start : markup.end]
    mask = "".join(_first_mask(line, known, letters))
    for match in _SIGNS.finditer(mask):
        yield _sign_name(match), match[0]
    for match in _BRACKETED_WORD.finditer(mask):
        yield _bracketed_name(match[0]), match[0]


def _is_shaped(line: str, markup: Markup, pattern: str) -> bool:
    match = regex.match(pattern, line, pos=markup.start, flags=regex.V1)
    return bool(match and match.end() == markup.end)


@dataclass(frozen=True)
class Syntax:
    """What a language's text has shown about its symbols."""

    prose: frozenset[str] = frozenset()  # the names of the signs and the shapes of code that are its ordinary spelling
    letters: LetterMarks = NO_MARKS

    @classmethod
    def learn(cls, lines: Sequence[str], translations: Sequence[str]) -> "Syntax":
        """Syntax is copied into a translation. So what a text often has, and its translations mostly lack, is prose."""
        letters = LetterMarks.learn(lines, translations)
        used: Counter[str] = Counter()
        copied: Counter[str] = Counter()
        bracketed = set()
        for line, translation in zip(lines, translations):
            if not MAY_HAVE_SYNTAX.search(line) or has_accelerator(line) or has_accelerator(translation):
                continue
            for name, text in dict(_uses(line, letters)).items():
                # One word that is always translated, such as [options], says nothing of [name].
                if name == "[word]" and text in bracketed:
                    continue
                bracketed.add(text)
                used[name] += 1
                copied[name] += line.count(text) == translation.count(text)
        fewest = max(_FEWEST_USES, _LEAST_SHARE_OF_LINES * len(lines))
        prose = {name for name, count in used.items() if count >= fewest and copied[name] < _MOST_COPIED * count}
        return cls(frozenset(prose - {"long_number", "url", "e-mail address"}), letters)


class _Finder:
    def __init__(self, line: str, known: Sequence[Markup], syntax: Syntax, is_word: IsWord) -> None:
        self.line = line
        self.prose = syntax.prose
        self.is_word = is_word
        self.mask = _first_mask(line, known, syntax.letters)
        self.found = list(known)
        # Where the line's first and last words, or runs, stand.
        self.first = len(line) - len(self._masked().lstrip(f" {_EDGE}"))
        self.last = len(self._masked().rstrip(f" {_EDGE}"))
        self.end_tags = [match for match in _END_TAG.finditer(line) if self.mask[match.start()] != _EDGE]

    def _masked(self, start: int = 0, end: int | None = None) -> str:
        return "".join(self.mask[start:end])

    def _cover(self, start: int, end: int, filler: str) -> None:
        self.mask[start:end] = filler * (end - start)

    def _add_pair(self, opening: Span, closing: Span) -> None:
        halves = [Markup(start, end, Role.LONE) for start, end in (opening, closing)]
        pair_up(*halves)
        for half in halves:
            self._cover(half.start, half.end, _EDGE)
        self.found += halves

    def _is_wording(self, start: int, end: int) -> bool:
        """A name is one word of ASCII letters, so several words, or other letters, are taken for wording."""
        text = self._masked(start, end)
        return bool(_SEVERAL_WORDS.search(text) and _LONG_WORD.search(text)) and not _SIGN_ON_LETTER.search(text)

    # Step 1

    def mark_signs(self) -> None:
        mask = self._masked()
        accelerator = find_accelerator(mask, self.is_word)
        for match in _SIGNS.finditer(mask):
            start, end = match.span()
            if _sign_name(match) in self.prose or (accelerator and accelerator.start <= start < accelerator.end):
                continue
            if match["quantity"] or match["long_number"]:
                self.found.append(Markup(start, end, Role.TOKEN, Kind.NUMBER))
                self._cover(start, end, "0")
            else:
                self._cover(start, end, _SOLID if match.lastgroup in _SOLID_SIGNS else _SIGN)

    # Step 2

    def _is_free_bracket(self, place: int) -> bool:
        """Whether a bracket is no part of something found, and no symbol of prose."""
        return self.mask[place] == (_SIGN if self.line[place] in "{}<>" else self.line[place])

    def _groups(self) -> dict[int, int]:
        """Returns each opening bracket's place with the end of its group, in the order in which the groups close."""
        groups = {}
        unclosed: dict[str, list[int]] = defaultdict(list)  # by the bracket that they wait for
        for match in _BRACKET.finditer(self.line):
            if not self._is_free_bracket(match.start()):
                continue
            if match[0] in _CLOSING_BRACKETS:
                unclosed[_CLOSING_BRACKETS[match[0]]].append(match.start())
            elif unclosed[match[0]]:
                start = unclosed[match[0]].pop()
                if match.end() - start <= _LONGEST_GROUP:
                    groups[start] = match.end()
        return groups

    def _prefix_start(self, place: int) -> int:
        r"""Returns the start of the run that ends at that place, such as `\emph`, or the place itself if none does."""
        if not place or self.mask[place - 1].isspace():
            return place
        start = max(0, place - _LONGEST_PREFIX)
        runs = list(_RUN.finditer(self._masked(start, place)))
        if runs and runs[-1]["run"] and start + runs[-1].end() == place:
            return start + runs[-1].start()
        return place

    def _is_doubled(self, start: int, end: int) -> bool:
        line = self.line
        return line[start + 1] == line[start] and line[end - 2] == line[end - 1]

    def _link_end(self, start: int, end: int, groups: dict[int, int]) -> int | None:
        """Returns the end of the target if the group is a link's label, as in `[the list](a.html)`."""
        if self.line[start] == "[" and (attributes := _ATTRIBUTES.match(self.line, end)):
            return attributes.end() if self.mask[end] == _SOLID else groups.get(end)
        if self.line[start] != "[" or end not in groups or not _LINK_TARGET.fullmatch(self._masked(end, groups[end])):
            return None
        is_index = _IS_LETTER(self.line[start - 1 : start])
        if self.line[end] == "(" and not is_index:
            return groups[end]
        label = self.line[start + 1 : end - 1]
        is_known = len(label) > 3 and self.is_word(label) and all(tag["name"] != label for tag in self.end_tags)
        return groups[end] if not is_index and (is_known or self._is_wording(start + 1, end - 1)) else None

    def _opening_of_wording(self, start: int, end: int, prefix_start: int) -> Span | None:
        r"""Returns the markup before a group's wording, such as `\emph{` or `[[Page|`, if the group holds wording."""
        line = self.line
        if line[start] == "(":
            return None
        head = _HEAD_OF_LINK.match(line, start + 1, end - 1)
        if head and self.mask[head.end() - 1] in (_SIGN, " ") and self._is_wording(head.end(), end - 1):
            return prefix_start, head.end()
        follows_command = any(map(str.isalpha, line[prefix_start:start]))
        if follows_command and line[start] != "<":
            inside = line[start + 1 : end - 1]
            is_title = line[start] == "{" and inside.istitle() and self.is_word(inside)
            if is_title or self._is_wording(start + 1, end - 1):
                return prefix_start, start + 1
        return None

    def _is_syntax(self, start: int, end: int, prefix_start: int) -> bool:
        """Whether a group that holds no wording of a command or a link is syntax, and not a bracket of prose."""
        bracket = self.line[start]
        inside = self._masked(start + 1, end - 1)
        if bracket in "{<" or self._is_doubled(start, end) or _SIGN in self.mask[prefix_start:start]:
            return True
        is_one_name = " " not in inside and _EDGE not in inside and not self._is_wording(start + 1, end - 1)
        if bracket == "(":
            opens_block = self.line[end : end + 1] in ("[", "{") and self.line[start - 1 : start] != "]"
            return opens_block or (prefix_start < start and is_one_name)
        if _MARKED_GROUP.match(self.line, start) and self.mask[start + 1] in (_SIGN, _SOLID):
            return True
        if _BRACKETED_WORD.fullmatch(self.line, start, end) and _bracketed_name(inside) in self.prose:
            return any(tag["name"] == inside for tag in self.end_tags)
        return is_one_name or bool(_SIGN_ON_LETTER.search(inside))

    def mark_groups(self) -> None:
        groups = self._groups()
        line = self.line
        for start, end in groups.items():
            if not self._is_free_bracket(start) or not self._is_free_bracket(end - 1):
                continue
            prefix_start = self._prefix_start(start)
            if link_end := self._link_end(start, end, groups):
                is_image = line[start - 1 : start] == "!"
                self._add_pair((start - 1 if is_image else start, start + 1), (end - 1, link_end))
            elif opening := self._opening_of_wording(start, end, prefix_start):
                if groups.get(start - 1) == end + 1 and line[start - 1] == line[start]:
                    self._add_pair((min(opening[0], start - 1), opening[1]), (end - 1, end + 1))
                else:
                    self._add_pair(opening, (end - 1, end))
            elif self._is_syntax(start, end, prefix_start):
                self._cover(start, end, _SOLID)

    def mark_glued_marks(self) -> None:
        """Prose has a space on the outer side of a bracket or a quotation mark. One that has syntax there is syntax."""
        mask = self._masked()
        for match in _GLUED_BRACKET.finditer(mask):
            self._cover(*match.span(), _SIGN)
        for match in _GLUED_QUOTES.finditer(mask):
            self._cover(match.start(), match.start() + 1, _SOLID)
            self._cover(*match.span("closing"), _SOLID)
        for match in _LETTER_BEFORE_GROUP.finditer(self.line):
            if mask[match.end()] == _SOLID and mask[match.start()] == match[0]:
                self._cover(*match.span(), _SOLID)

    # Step 3

    def mark_wrappers(self) -> None:
        """Finds the same symbols before one word and after a later one, as in `==two words==` and `$a + b$`."""
        line = self.line
        openings: dict[str, Span] = {}
        for match in _REPEATED_SYMBOL.finditer(line):
            start, end = match.span()
            if self.mask[start] != _SIGN:
                continue
            before = line[start - 1 : start].strip(" ([")
            after = line[end : end + 1].strip(" )].,;:!?")
            if after and not before:
                openings[match[0]] = start, end
            elif before and not after and match[0] in openings:
                opening = openings.pop(match[0])
                if start - opening[1] > _LONGEST_GROUP or self.mask[opening[0]] != _SIGN:
                    continue
                is_sigil = match[0][0] in _SIGILS and match[0] != "||"
                if not is_sigil and self._is_wording(opening[1], start):
                    self._add_pair(opening, (start, end))
                else:
                    self._cover(opening[0], end, _SOLID)

    def mark_escapes(self) -> None:
        r"""Parts a short code from the word that it touches, as in `\fBOpen\fR` and `\nd Lord\nd*`."""
        seen = set()
        for match in _ESCAPE.finditer(self.line):
            start, end = match.span()
            if self.mask[start] != _SIGN:
                continue
            follows_letter = self.line[start - 1 : start].isalnum()
            if follows_letter and match[0][0] not in seen:
                continue
            seen.add(match[0][0])
            if self.is_word(match["word"]) if match["word"] else follows_letter or match[0][-1] in "*!;":
                self._cover(start, end, _SOLID)

    # Step 4

    def _is_end_tag(self, run: Markup) -> bool:
        return bool(_END_TAG.match(self.line, run.start))

    def _touches_word_before(self, run: Markup) -> bool:
        return run.start > 0 and bool(_IS_LETTER(self.mask[run.start - 1]))

    def _touches_word_after(self, run: Markup) -> bool:
        return run.end < len(self.mask) and bool(_IS_LETTER(self.mask[run.end]))

    def _is_control(self, run: Markup) -> bool:
        """Whether a run is a command or a tag by its look, and so stands for no word."""
        first = self.line[run.start]
        if (first == "<" and self._touches_word_after(run)) or (first == "@" and self._heads_line(run)):
            return True
        if _END_TAG.search(self.line, run.start, run.end):
            return True
        return bool(_COMMAND.match(self.line, run.start)) or any(tag[0][0] == first for tag in self.end_tags[:20])

    def _heads_line(self, run: Markup) -> bool:
        """Whether a run opens the line, and is no subject of the sentence that follows."""
        after = self.line[run.end : run.end + 2]
        if run.start > self.first or not after[:1].isspace():
            return False
        return (
            not after[1:].islower() or self.line[run.start] in "[@" or bool(_MARKED_GROUP.match(self.line, run.start))
        )

    def _stays_in_place(self, run: Markup) -> bool:
        """Whether an unknown run that touches no word may well be a marker, which would be spoiled by moving."""
        line = self.line
        text = line[run.start : run.end]
        if JOINED_PLACEHOLDERS.fullmatch(text):
            return False
        if not any(map(str.isalnum, text)):
            is_cited = line[run.start - 1 : run.start] in MARKS and line[run.end : run.end + 1] in MARKS
            return not is_cited
        ends_line = run.end >= self.last and not _VARIABLE.match(text)
        parts_choices = text.count("|") == 1
        follows_stop = line[run.start - 1 : run.start] in SENTENCE_ENDS
        return self._heads_line(run) or ends_line or parts_choices or follows_stop

    def _closes(self, marker: Markup) -> bool:
        follows_text = marker.start > 0 and self.mask[marker.start - 1] not in f" ([{_EDGE}"
        return self._is_end_tag(marker) or (follows_text and not self._touches_word_after(marker))

    def _pairs(self, markers: Sequence[Markup]) -> list[tuple[Markup, Markup]]:
        """Returns the markers as nested pairs, or none unless every one of them has a partner that starts alike."""
        pairs = []
        unclosed = []
        for marker in markers:
            if self._touches_word_before(marker) and self._touches_word_after(marker):
                return []
            if not self._closes(marker):
                unclosed.append(marker)
            elif unclosed and self.line[unclosed[-1].start] == self.line[marker.start]:
                pairs.append((unclosed.pop(), marker))
            else:
                return []
        is_spaced_inside = any(self.line[closing.start - 1].isspace() for _, closing in pairs)
        return [] if unclosed or is_spaced_inside else pairs

    def add_runs(self) -> None:
        """Makes each run a token that moves as a word does, a half of a pair, or a wall that no word crosses."""
        line = self.line
        mask = self._masked()
        known = {(markup.start, markup.end): markup for markup in self.found}

        markers = []  # the runs that may be halves of pairs
        for match in _RUN.finditer(mask):
            if not match["run"]:
                continue
            run = known.get(match.span()) or Markup(*match.span(), Role.TOKEN, Kind.SYNTAX)
            is_new = match.span() not in known
            if is_new and line[run.start] == "%" and _CONVERSION_LETTER.match(mask, run.end):  # as in %<name>s
                run.end += 1
            touches_word = self._touches_word_before(run) or self._touches_word_after(run)
            is_control = self._is_control(run)
            if is_control or (is_new and (touches_word or self._stays_in_place(run))):
                run.role = Role.TOKEN
                run.kind = Kind.WALL
                number = _NUMBER_AFTER.match(mask, run.end)
                if number and not self._closes(run) and line[run.end - 1] not in "]}":  # as in \v 1 and >= 5
                    run.end = number.end()
            if is_control or touches_word or (run.kind == Kind.WALL and self._closes(run)):
                markers.append(run)
            if is_new:
                self.found.append(run)

        pairs = self._pairs(markers)
        for opening, closing in pairs:
            if line[opening.end] == " ":
                opening.end += 1
            pair_up(opening, closing)
        if not pairs and all(self._touches_word_before(run) and not self._touches_word_after(run) for run in markers):
            # Each hangs on its word, as a footnote's mark does.
            for run in markers:
                if run.kind == Kind.WALL and not self._is_end_tag(run):
                    run.role = Role.LONE

    def outermost(self) -> list[Markup]:
        """Returns what was found, in order, without what lies inside something else."""
        kept: list[Markup] = []
        for markup in sorted(self.found, key=lambda markup: (markup.start, -markup.end)):
            if not kept or markup.start >= kept[-1].end:
                kept.append(markup)
        survivors = set(kept)
        for markup in kept:
            if markup.partner and markup.partner not in survivors:
                markup.role = Role.TOKEN
                markup.kind = Kind.WALL
                markup.partner = None
        return kept


def with_unknown_syntax(line: str, known: Sequence[Markup], syntax: Syntax, is_word: IsWord) -> list[Markup]:
    """Returns, in order, the `known` markup and that which the skeleton rule finds, which may swallow some of it."""
    finder = _Finder(line, known, syntax, is_word)
    finder.mark_signs()
    finder.mark_groups()
    finder.mark_glued_marks()
    finder.mark_wrappers()
    finder.mark_escapes()
    finder.add_runs()
    return finder.outermost()
