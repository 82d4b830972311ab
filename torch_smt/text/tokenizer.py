"""One language's way from raw text to tokens and back, as a checkpoint stores it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import regex

from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import attributes
from torch_smt.runtime.progress import log
from torch_smt.text.casing import Truecaser
from torch_smt.text.korean import analyze_korean, morphemes_of, wants_morphemes
from torch_smt.text.morphology import Morphology
from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.boundaries import Boundaries
from torch_smt.text.pipeline.forms import KnownForms, spell_tokens
from torch_smt.text.pipeline.line import ParsedLine, Reserve, Sentence, parse_line
from torch_smt.text.pipeline.marks import OPENING_QUOTE
from torch_smt.text.pipeline.markup import PlainLine
from torch_smt.text.pipeline.protected import compile_patterns, matches_of
from torch_smt.text.pipeline.style import Style
from torch_smt.text.pipeline.tokens import Kind, RawToken, Reserved
from torch_smt.text.subwords import SubwordModel
from torch_smt.text.tagged import Token
from torch_smt.text.vocabulary import Vocabulary, normalize, sample_lines, split_tokens
from torch_smt.text.words import GLUE, UNSPACED, VERBATIM, bare, is_unspaced_letter, touch_by_default


def is_unspaced(lines: Sequence[str]) -> bool:
    """Whether the text is mostly in a script such as Chinese or Thai, and was not split into words."""
    sample = " ".join(line[:500] for line in sample_lines(lines, 1000))
    letters = len(UNSPACED.findall(sample))
    return letters > 0.3 * len(sample) and letters > 4 * (sample.count(" ") - len(sample_lines(lines, 1000)) + 1)


def warn_if_unspaced(lines: Sequence[str], side: str) -> None:
    if is_unspaced(lines):
        log.warning(f"the {side} text has no spaces, so its lines hold about one token each: give it as raw text")


PIPELINE = 2
"""The version of the tokens. A checkpoint keeps those that it was trained on."""
_LINES_FOR_HABITS, _FORMS_KEPT = 10_000, 2**17
_OPENERS = {OPENING_QUOTE, f"{GLUE}:"}
_LETTERS = regex.compile(r"[\p{L}\p{M}]+")


def _in_pieces(token: RawToken, pieces: Sequence[str]) -> list[RawToken]:
    rest = [
        RawToken(
            piece, Kind.PIECE, token.start, token.end, "", piece if touch_by_default(before, piece) else GLUE + piece
        )
        for before, piece in pairwise(pieces)
    ]
    if not rest and pieces[0] == token.form:
        return [token]
    return [RawToken(token.text, token.kind, token.start, token.end, token.gap, pieces[0]), *rest]


def _split_at_spaces(line: str, reserve: Reserve | None) -> ParsedLine:
    text = " ".join(split_tokens(normalize(line)))
    spans, tokens = {span.start: span for span in sorted(reserve(text))} if reserve else {}, []
    start = 0
    while start < len(text):
        span = spans.get(start)
        end = (text.find(" ", span.end if span else start) + 1 or len(text) + 1) - 1
        word = text[start:end]
        kind = span.kind if span else Kind.CODE if not word.isalpha() and VERBATIM.fullmatch(bare(word)) else Kind.WORD
        tokens.append(
            RawToken(word, kind, start, end, " ", word.replace(" ", "\u00a0"), span.translation if span else "")
        )
        start = end + 1
    return ParsedLine(PlainLine(text), [Sentence(0, len(text), tokens)] if tokens else [])


@dataclass(frozen=True)
class Tokenizer:
    """With no truecaser the text is taken as already tokenised, and left alone."""

    casing: Truecaser | None = None
    subwords: SubwordModel | None = None
    morphemes: str = ""  # for Korean: `analysed`, or `written` where the tokens must join again
    pipeline: int = PIPELINE
    apostrophes: Apostrophes = field(default_factory=Apostrophes)
    boundaries: Boundaries = field(default_factory=Boundaries)
    style: Style = field(default_factory=Style)
    classes: bool = True  # whether the models know a protected span only by its class
    protected: tuple[str, ...] = ()  # the user's patterns
    only_unspaced: bool = False  # whether `subwords` leave alone the words of other scripts
    morphology: Morphology | None = None
    vocabulary: Vocabulary | None = None  # once there is one, forms are spelled as it has them

    @classmethod
    def train(
        cls,
        lines: Sequence[str],
        kind: str = "auto",
        pieces: int = 8000,
        is_src: bool = False,
        protected: Sequence[str] = (),
        classes: bool = True,
        morphology: int = 0,
    ) -> "Tokenizer":
        sample = sample_lines(lines, _LINES_FOR_HABITS)
        rough = cls(
            Truecaser([], False),
            apostrophes=Apostrophes.learn(lines, inner=is_src and classes),
            protected=tuple(protected),
        )
        parsed = list(map(rough._uncased, sample))
        boundaries = Boundaries.learn(line.tokens for line in parsed)
        words: Counter[str] = Counter()

        def forms(lines: Iterable[ParsedLine]) -> Iterator[list[str]]:
            for line in lines:
                words.update(token.form for token in line.tokens if token.kind == Kind.WORD)
                yield [token.form for token in line.tokens]

        habits = [[token.form for token in line.tokens] for line in parsed]
        casing = Truecaser.train(
            habits, forms(parsed if len(sample) == len(lines) else map(rough._uncased, lines)), boundaries
        )
        wants_pieces = kind == "sentencepiece" or (kind == "auto" and is_unspaced(lines))
        korean = wants_morphemes(lines, kind)
        lower_case: Counter[str] = Counter()
        for word, count in words.items():
            lower_case.update({word.lower(): count} if _LETTERS.fullmatch(word) else {})
        return replace(
            rough,
            casing=casing,
            subwords=SubwordModel.train(filter(_LETTERS.fullmatch, words.elements()), pieces)
            if wants_pieces and not korean
            else None,
            morphemes=("analysed" if is_src else "written") * korean,
            boundaries=boundaries,
            style=Style.learn(sample, parsed),
            classes=classes,
            morphology=None
            if wants_pieces or korean or (kind == "words" and morphology < 0)
            else Morphology.learn(lower_case, morphology, is_src),
            only_unspaced=kind == "auto",
        )

    @property
    def pretokenized(self) -> bool:
        return self.casing is None

    def describe(self) -> str:
        subwords = self.morphology.subwords if self.morphology else self.subwords
        return f"cut into {len(subwords):,} pieces" if subwords else "cut into morphemes" if self.morphemes else "whole"

    @cached_property
    def _patterns(self) -> list[regex.Pattern[str]]:
        return compile_patterns(self.protected)

    @cached_property
    def respell(self) -> Callable[[str], str]:
        return lru_cache(_FORMS_KEPT)(KnownForms(self.vocabulary)) if self.vocabulary and self.casing else str

    def __getstate__(self) -> dict[str, object]:
        return attributes(self)

    def _reserve(self, more: Reserve | None) -> Reserve | None:
        if not self._patterns:
            return more
        return lambda text: [
            *(Reserved(*span) for span in matches_of(self._patterns, text)),
            *(more(text) if more else ()),
        ]

    def _uncased(self, line: str, reserve: Reserve | None = None) -> ParsedLine:
        assert self.casing
        parsed = parse_line(line, self.apostrophes, self.boundaries, self.casing.knows, self._reserve(reserve))
        for sentence in parsed.sentences:
            sentence.tokens = spell_tokens(sentence.tokens, self.classes, marks_every_space=self.pipeline == 1)
        return parsed

    def _pieces(self, token: RawToken, opens: bool) -> list[str]:
        """A name stays whole, so that it can pass through."""
        cut, word = self.morphology.cut if self.morphology else self.subwords, token.form
        assert cut and self.casing
        if not _LETTERS.fullmatch(word) or (self.subwords and self.only_unspaced and not is_unspaced_letter(word[0])):
            return [word]
        pieces, opens = cut(word), opens and word not in self.casing.names
        is_name = word[opens:] != word[opens:].lower() or (word[0].isupper() and len(word) < 2 * len(pieces))
        return [word] if is_name and (self.morphology or not self.casing.knows(word)) else pieces

    def word_forms(self, word: str) -> list[str]:
        """Of a known word by itself."""
        token = RawToken(word, Kind.WORD, 0, len(word), "", word)
        tokens = _in_pieces(token, self._pieces(token, False)) if self.morphology or self.subwords else [token]
        return [self.respell(token.form) for token in tokens]

    def parse(self, lines: Sequence[str], reserve: Reserve | None = None) -> Iterator[ParsedLine]:
        if self.casing is None:
            yield from (_split_at_spaces(line, self._reserve(reserve)) for line in lines)
            return
        parsed: Iterable[ParsedLine] = (self._uncased(line, reserve) for line in lines)
        if self.morphemes:
            parsed = list(parsed)
            analyses = analyze_korean([line.plain.text for line in parsed])
        for line in parsed:
            morphemes = next(analyses) if self.morphemes else []
            for sentence in line.sentences:
                # Case is settled on whole words, so that `The` and `the` share their pieces.
                self.casing.apply(sentence.tokens, self.boundaries)
                if self.morphemes or self.subwords or self.morphology:
                    sentence.tokens = list(self._cut(sentence.tokens, morphemes))
            yield line

    def _cut(self, tokens: Sequence[RawToken], morphemes: Sequence[Token]) -> Iterator[RawToken]:
        word, whole = Kind.WORD, self.morphology.whole if self.morphology else ()
        for place, token in enumerate(tokens):
            if token.kind != word or (token.form in whole):
                yield token
            elif self.morphemes:
                yield from _in_pieces(token, morphemes_of(token, morphemes, self.morphemes == "written"))
            else:
                yield from _in_pieces(token, self._pieces(token, not place or tokens[place - 1].form in _OPENERS))

    def tokenize(self, lines: Sequence[str]) -> Sequence[str]:
        """Each line's forms, with spaces between."""
        if self.casing is None:
            return lines
        respell = self.respell
        return [" ".join([respell(token.form) for token in line.tokens]) for line in self.parse(lines)]

    def state(self) -> State:
        casing, subwords = (part.state() if part else None for part in (self.casing, self.subwords))
        return {
            "casing": casing,
            "subwords": subwords,
            "morphemes": self.morphemes,
            "pipeline": self.pipeline,
            "apostrophes": self.apostrophes.state() if self.apostrophes.is_learned else None,
            "abbreviations": sorted(self.boundaries.abbreviations),
            "style": asdict(self.style) if self.pipeline > 1 else None,
            "classes": self.classes,
            "protected": self.protected,
            "morphology": self.morphology.state() if self.morphology else None,
            "only_unspaced": self.only_unspaced,
        }

    @classmethod
    def from_state(cls, state: State) -> "Tokenizer":
        require(state["pipeline"] in (1, PIPELINE), f"the text pipeline {state['pipeline']!r} is not known")
        return cls(
            None if state["casing"] is None else Truecaser.from_state(state["casing"]),
            SubwordModel.from_state(state["subwords"]),
            state["morphemes"],
            state["pipeline"],
            Apostrophes.from_state(state["apostrophes"]),
            Boundaries(frozenset(state["abbreviations"])),
            Style.from_state(state["style"]) if state["style"] else Style(),
            state["classes"],
            tuple(state["protected"]),
            state["only_unspaced"],
            Morphology.from_state(state["morphology"]),
        )
