"""The tokeniser: one language's way from raw text to tokens that know their places in the line.

It cuts every line in the same way, and has two ways to hand over the tokens:

- `split` gives all of them, where they were typed. Aligners and taggers read those.
- `parse` lifts the markup out first, and gives sentences whose tokens are spelled as a translator's models know them.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import chain, pairwise, repeat

import regex

from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import attributes
from torch_smt.text.casing import Truecaser
from torch_smt.text.closeness import are_close
from torch_smt.text.korean import analyze_korean, morphemes_of, wants_morphemes
from torch_smt.text.morphology import Morphology
from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.boundaries import Boundaries
from torch_smt.text.pipeline.chunks import Chunk, Chunker, parsed_line, unplaced_line
from torch_smt.text.pipeline.forms import CLASS_FORMS, KnownForms, plain_form, spell_tokens
from torch_smt.text.pipeline.keyboard import Keyboard
from torch_smt.text.pipeline.letters import LetterMarks
from torch_smt.text.pipeline.line import LineParser, ParsedLine, Reserve, Sentence
from torch_smt.text.pipeline.marks import MARKS, OPENING_QUOTE
from torch_smt.text.pipeline.markup import PlainLine
from torch_smt.text.pipeline.protected import compile_patterns, matches_of
from torch_smt.text.pipeline.quantities import NumberHabits
from torch_smt.text.pipeline.scanner import scan
from torch_smt.text.pipeline.style import Style
from torch_smt.text.pipeline.syntax import Syntax
from torch_smt.text.pipeline.tokens import Kind, RawToken, Reserved, Span, fold
from torch_smt.text.spelling import Spellings
from torch_smt.text.subwords import SubwordModel
from torch_smt.text.tagged import Token
from torch_smt.text.unspaced import has_stretches_to_cut, is_unspaced
from torch_smt.text.vocabulary import Vocabulary, normalize, sample_lines, split_tokens
from torch_smt.text.words import GLUE, VERBATIM, bare, is_unspaced_letter, touch_by_default

LINES_LEARNED_FROM = 200_000
_LINES_FOR_HABITS = 10_000
_USUAL_PIECES = 8000
_LETTERS_A_PIECE = 12
"""A text gets at most one piece for so many of its letters."""
_LETTERS_AN_UNSPACED_TGT_PIECE = 20
"""Shorter pieces give the language model more to go on."""
_FORMS_KEPT = 2**17
_BEFORE_A_CAPITAL = {OPENING_QUOTE, f"{GLUE}:"}
_LETTERS = regex.compile(r"[\p{L}\p{M}]+")
_WORD = Kind.WORD  # an enum's members are slow to look up
_GIVEN_TOKEN = regex.compile(r"[^ \t\n]+")


def require_spaces(lines: Sequence[str], side: str, remedy: str = "leave out --pretokenized") -> None:
    """Refuses text that is given as tokenised, but whose words have not been split."""
    require(not is_unspaced(lines), f"the {side} text has no spaces, so each line would count as one word: {remedy}")


def _kind_of_given(word: str) -> Kind:
    return Kind.CODE if not word.isalpha() and VERBATIM.fullmatch(bare(word)) else Kind.WORD


def _parse_tokenized(line: str, reserve: Reserve) -> ParsedLine:
    """Returns a tokenised line as one sentence. A reserved span is one token, even if it holds spaces."""
    text = " ".join(split_tokens(normalize(line)))
    reserved = {span.start: span for span in sorted(reserve(text))}
    tokens = []
    start = 0
    while start < len(text):
        span = reserved.get(start)
        end = text.find(" ", span.end if span else start)
        if end < 0:
            end = len(text)
        word = text[start:end]
        token = RawToken(word, _kind_of_given(word), start, end, " ", word.replace(" ", "\u00a0"))
        if span:
            token.kind = span.kind
            token.translation = span.translation
        tokens.append(token)
        start = end + 1
    return ParsedLine(PlainLine(text), [Sentence(0, len(text), tokens)] if tokens else [])


class _GivenTokens(dict[str, RawToken]):
    """The tokens of a batch of tokenised lines. Each is made once, and has no place, since all its lines share it."""

    def __missing__(self, word: str) -> RawToken:
        token = self[word] = RawToken(word, _kind_of_given(word), 0, 0, " ", word)
        return token

    def parse(self, line: str) -> ParsedLine:
        """Does as `_parse_tokenized` with nothing reserved."""
        words = split_tokens(normalize(line))
        text = " ".join(words)
        sentences = [Sentence(0, len(text), list(map(self.__getitem__, words)))] if words else []
        return ParsedLine(PlainLine(text), sentences, is_plain=bool(words) and CLASS_FORMS.isdisjoint(words))


def _learn_apostrophes(lines: Sequence[str], keyboard: Keyboard, inner: bool = False) -> Apostrophes:
    return Apostrophes.learn((keyboard.spelled(fold(line)) for line in lines) if keyboard else lines, inner)


def _unspaced_subwords(words: Iterable[str], pieces: int, is_src: bool = True) -> SubwordModel | None:
    letters_a_piece = _LETTERS_A_PIECE if is_src else _LETTERS_AN_UNSPACED_TGT_PIECE
    return SubwordModel.train((word for word in words if is_unspaced_letter(word[0])), pieces, letters_a_piece)


def _placed(word: RawToken, pieces: Sequence[str]) -> list[Token]:
    """Gives each piece its stretch of the word."""
    placed = []
    start = word.start
    for piece in pieces[:-1]:
        end = min(start + len(piece), word.end)
        placed.append(Token(piece, "", start, end))
        start = end
    return [*placed, Token(pieces[-1], "", start, word.end)]


def _as_tokens(word: RawToken, pieces: Sequence[Token]) -> list[RawToken]:
    """The first piece keeps the text of the whole word, so that an unknown word can still be copied."""
    tokens = [replace(word, form=pieces[0].form, end=pieces[0].end)]
    for before, piece in pairwise(pieces):
        form = piece.form if touch_by_default(before.form, piece.form) else GLUE + piece.form
        tokens.append(RawToken(piece.form, Kind.PIECE, piece.start, piece.end, "", form))
    return tokens


def _parts_of(line: str, chunks: list[Chunk] | None) -> Sequence[Chunk | str]:
    return chunks if chunks else [line]


class _FormCounts:
    def __init__(self) -> None:
        self.everywhere: Counter[str] = Counter()
        self.opening: Counter[str] = Counter()  # at the start of a sentence or a quotation
        self.words: Counter[str] = Counter()

    def add(self, tokens: Sequence[RawToken], openers: Iterable[int], times: int) -> None:
        for token in tokens:
            form = token.form
            self.everywhere[form] = self.everywhere.get(form, 0) + times  # a Counter is slow to take a new key by +=
            if token.kind == _WORD:
                self.words[form] = self.words.get(form, 0) + times
        for place in openers:
            self.opening[tokens[place].form] += times


@dataclass(frozen=True)
class Tokenizer:
    """Cuts one language's text into tokens. With no truecaser the text is taken as already tokenised."""

    casing: Truecaser | None = None
    apostrophes: Apostrophes = field(default_factory=Apostrophes)
    protected: tuple[str, ...] = ()  # the user's patterns
    keyboard: Keyboard = field(default_factory=Keyboard)
    syntax: Syntax = field(default_factory=Syntax)

    # These cut words into pieces. `morphemes` excludes the other two.
    subwords: SubwordModel | None = None
    morphology: Morphology | None = None  # for the words that `subwords` leave alone
    morphemes: str = ""  # for Korean: `analysed`, or `written` where the tokens must join again
    only_unspaced: bool = False  # whether `subwords` leave alone the words of scripts that have spaces

    # Only `parse` needs the rest.
    boundaries: Boundaries = field(default_factory=Boundaries)
    style: Style = field(default_factory=Style)
    numbers: NumberHabits = field(default_factory=NumberHabits)  # of a src: how its translations write them
    classes: bool = True  # whether the models know a protected span only by its class
    marks_every_space: bool = False  # whether a space is a token even if only one of its sides is an unspaced script
    vocabulary: Vocabulary | None = None  # once there is one, forms are spelled as it has them

    @classmethod
    def untrained(cls) -> "Tokenizer":
        """Returns one for raw text that knows no words."""
        return cls(Truecaser())

    @classmethod
    def train_to_split(cls, lines: Sequence[str], kind: str = "auto", translations: Sequence[str] = ()) -> "Tokenizer":
        """Learns only where to cut, which is all that `split` needs, and takes far less time than `train`.

        If the lines have `translations`, those show which marks are syntax.
        """
        sample = sample_lines(lines, LINES_LEARNED_FROM)
        few_lines = sample_lines(lines, _LINES_FOR_HABITS)
        keyboard = Keyboard.learn(few_lines)
        letters = LetterMarks.learn(few_lines, sample_lines(translations, _LINES_FOR_HABITS))
        apostrophes = _learn_apostrophes(sample, keyboard)
        tokenizer = cls(Truecaser(), apostrophes, keyboard=keyboard, syntax=Syntax(letters=letters), only_unspaced=True)
        if wants_morphemes(lines, kind):
            return replace(tokenizer, morphemes="analysed")
        if has_stretches_to_cut(lines):
            words = (token.form for tokens in tokenizer.split(sample) for token in tokens)
            return replace(tokenizer, subwords=_unspaced_subwords(filter(_LETTERS.fullmatch, words), _USUAL_PIECES))
        return tokenizer

    @classmethod
    def train(
        cls,
        lines: Sequence[str],
        kind: str = "auto",
        pieces: int = _USUAL_PIECES,
        is_src: bool = False,
        protected: Sequence[str] = (),
        classes: bool = True,
        morphology: int = 0,
        translations: Sequence[str] = (),
    ) -> "Tokenizer":
        """Learns all that a translator needs. `kind`, `pieces` and `morphology` are as in `EncodeSettings`.

        The first lines have `translations`, which show what is copied and what is the language's own spelling.
        """
        # 1. The apostrophes and the symbols come first, since the words depend on them. Only a src word may lose a
        #    letter to its clitic, as in "is n't": a translation could join such a clitic to any word.
        sample = sample_lines(lines, _LINES_FOR_HABITS)
        keyboard = Keyboard.learn(sample)
        apostrophes = _learn_apostrophes(lines, keyboard, inner=is_src and classes)
        translated = sample_lines(lines[: len(translations)], _LINES_FOR_HABITS)
        translations = sample_lines(translations, _LINES_FOR_HABITS)
        syntax = Syntax.learn(translated, translations)
        numbers = NumberHabits.learn(translated, translations) if is_src else NumberHabits()
        rough = cls(Truecaser(), apostrophes, tuple(protected), keyboard, syntax, numbers=numbers)

        # 2. A sample shows the text's habits.
        chunked = list(rough._chunked(lines))
        parsed_sample = [
            unplaced_line(line, chunks) if chunks else rough._parse_uncased(line)
            for line, chunks in zip(sample, sample_lines(chunked, _LINES_FOR_HABITS))
        ]
        sample_tokens = [line.tokens for line in parsed_sample]
        boundaries = Boundaries.learn(sample_tokens)
        style = Style.learn(sample, parsed_sample)
        casing = Truecaser.untrained([[token.form for token in tokens] for tokens in sample_tokens])

        # 3. All lines show its words and their cases. Each distinct chunk of the plain lines is looked at once, and so
        #    is each other line. They keep the order in which they first come, which settles ties.
        parts = Counter(chain.from_iterable(map(_parts_of, lines, chunked)))
        already_parsed = dict(zip(sample, sample_tokens))
        counts = _FormCounts()
        for part, count in parts.items():
            if isinstance(part, Chunk):
                counts.add(part.tokens, [0] if part.opens else [], count)
            else:
                tokens = already_parsed.get(part) or rough._parse_uncased(part).tokens
                counts.add(tokens, casing.openers([token.form for token in tokens], boundaries), count)
        casing = casing.trained(counts.everywhere, counts.opening)
        tokenizer = replace(
            rough, casing=casing, boundaries=boundaries, style=style, classes=classes, only_unspaced=kind == "auto"
        )

        # 4. The words show whether to cut them into pieces, and where.
        if wants_morphemes(lines, kind):
            return replace(tokenizer, morphemes="analysed" if is_src else "written")
        words = Counter({word: count for word, count in counts.words.items() if tokenizer.has_only_letters(word)})
        if kind == "sentencepiece":
            return replace(tokenizer, subwords=SubwordModel.train(words.elements(), pieces, _LETTERS_A_PIECE))
        if kind == "auto" and has_stretches_to_cut(lines):
            tokenizer = replace(tokenizer, subwords=_unspaced_subwords(words.elements(), pieces, is_src))
        if (kind == "auto" and is_unspaced(lines)) or (kind == "words" and morphology < 0):
            return tokenizer
        lower_case: Counter[str] = Counter()
        for word, count in words.items():
            if not tokenizer.takes_subwords(word):
                lower_case[word.lower()] += count
        is_close = are_close(translated, translations)
        return replace(tokenizer, morphology=Morphology.learn(lower_case, morphology, is_src, is_close))

    @property
    def pretokenized(self) -> bool:
        return self.casing is None

    def describe(self) -> str:
        """Says what becomes of the words."""
        subwords = self.morphology.subwords if self.morphology else self.subwords
        if subwords:
            return f"cut into {len(subwords):,} pieces"
        return "cut into morphemes" if self.morphemes else "whole"

    # Cutting words into pieces

    @cached_property
    def _cuts_words(self) -> bool:
        return bool(self.morphemes) or self.subwords is not None or self.morphology is not None

    def _morphemes(self, texts: Sequence[str]) -> Iterator[Sequence[Token]]:
        """Returns each text's Korean morphemes, or none if this tokeniser does not use them."""
        return analyze_korean(texts) if self.morphemes else repeat(())

    def _looks_like_name(self, word: str, pieces: Sequence[str], opens: bool) -> bool:
        """A capital that `opens` a sentence shows a name only if the word falls into pieces of one or two letters."""
        assert self.casing
        if word.isupper() and not self.casing.shows_case(word):
            return False
        rest = word[1:] if opens and word not in self.casing.names else word
        return rest != rest.lower() or (word[0].isupper() and len(word) < 2 * len(pieces))

    def has_only_letters(self, word: str) -> bool:
        return bool(_LETTERS.fullmatch(self.syntax.letters.removed_from(word)))

    def takes_subwords(self, word: str) -> bool:
        """Whether a word is for `subwords` to cut, and not for `morphology`."""
        return self.subwords is not None and (is_unspaced_letter(word[0]) or not self.only_unspaced)

    def _subwords_of(self, word: str, opens: bool) -> list[str]:
        """Returns a word's pieces. A name stays whole, so that it can pass through."""
        assert self.casing
        if not self.has_only_letters(word):
            return [word]
        if self.subwords and self.takes_subwords(word):
            pieces = self.subwords(word)
            if self.casing.knows(word):
                return pieces
        elif self.morphology and word not in self.morphology.whole:
            pieces = self.morphology.cut(word)
        else:
            return [word]
        return [word] if self._looks_like_name(word, pieces, opens) else pieces

    def _pieces_of(self, token: RawToken, morphemes: Sequence[Token], opens: bool = False) -> list[Token] | None:
        """Returns a token's pieces with their places, or None if it stays as it is."""
        if token.kind != Kind.WORD:
            return None
        if self.morphemes:
            return morphemes_of(token, morphemes, reversible=self.morphemes == "written")
        pieces = self._subwords_of(token.form, opens)
        return None if pieces == [token.form] else _placed(token, pieces)

    def _cut_sentence(
        self, tokens: Sequence[RawToken], morphemes: Sequence[Token], opens: bool = True
    ) -> list[RawToken]:
        cut = []
        for token in tokens:
            pieces = self._pieces_of(token, morphemes, opens)
            if pieces:
                cut += _as_tokens(token, pieces)
            else:
                cut.append(token)
            opens = token.form in _BEFORE_A_CAPITAL
        return cut

    # All of a line's tokens, where they were typed

    def split(self, lines: Sequence[str]) -> Iterator[list[Token]]:
        """Returns each line's words, pieces, symbols and tags. Their places count the line's own characters."""
        if self.pretokenized:
            for line in lines:
                yield [Token(match[0], "", *match.span()) for match in _GIVEN_TOKEN.finditer(line)]
            return
        for line, morphemes in zip(lines, self._morphemes(lines)):
            tokens = []
            for token in scan(line, 0, len(line), self.apostrophes, marks=self.syntax.letters):
                if self.keyboard and token.kind == Kind.WORD:
                    token.text = self.keyboard.spelled(fold(token.text))
                    token.form = self.keyboard.spelled(token.form)
                pieces = self._pieces_of(token, morphemes) if self._cuts_words else None
                if pieces:
                    tokens += pieces
                else:
                    tokens.append(Token(token.text, "", token.start, token.end))
            yield tokens

    def spans(self, line: str) -> list[Span]:
        """Returns the start and end of each token that `split` gives."""
        if self.pretokenized:  # this is several times quicker than making the tokens
            return [match.span() for match in _GIVEN_TOKEN.finditer(line)]
        return [(token.start, token.end) for token in next(self.split([line]))]

    def plain_forms(self, lines: Sequence[str]) -> Sequence[str]:
        """Returns what `split` gives as an aligner knows it: with spaces between, and for raw text in lower case."""
        if self.pretokenized:
            return lines
        return [" ".join([plain_form(token.form) for token in tokens]) for tokens in self.split(lines)]

    # Sentences, as a translator's models know them

    @cached_property
    def _patterns(self) -> list[regex.Pattern[str]]:
        return compile_patterns(self.protected)

    def _with_own_patterns(self, reserve: Reserve | None) -> Reserve | None:
        if not self._patterns:
            return reserve

        def reserve_both(text: str) -> list[Reserved]:
            spans = [Reserved(start, end) for start, end in matches_of(self._patterns, text)]
            return [*spans, *reserve(text)] if reserve else spans

        return reserve_both

    @cached_property
    def _parser(self) -> LineParser:
        assert self.casing
        return LineParser(self.apostrophes, self.boundaries, self.syntax, self.casing.knows)

    @cached_property
    def _spellings(self) -> Spellings | None:
        """None during training, when each word is learned as it was typed."""
        if self.vocabulary is None or self.casing is None:
            return None
        return Spellings([*self.casing.forms, *self.vocabulary.words])

    def _spelled(self, tokens: list[RawToken]) -> list[RawToken]:
        tokens = spell_tokens(tokens, self.classes, self.marks_every_space)
        if self.keyboard:
            for token in tokens:
                if token.kind == Kind.WORD:
                    token.form = self.keyboard.spelled(token.form)
        return tokens

    def _parse_uncased(self, line: str, reserve: Reserve | None = None) -> ParsedLine:
        """Returns a line whose words are still whole, and in the case in which they were typed."""
        parsed = self._parser.parse(line, self._with_own_patterns(reserve))
        for sentence in parsed.sentences:
            sentence.tokens = self._spelled(sentence.tokens)
        return parsed

    def _as_known(self, tokens: list[RawToken], morphemes: Sequence[Token] = (), opens: bool = True) -> list[RawToken]:
        """Returns tokens whose case is settled, with their words spelled and cut as the models have them."""
        if self._spellings:
            self._spellings.apply(tokens)
        return self._cut_sentence(tokens, morphemes, opens) if self._cuts_words else tokens

    def _finished(self, parsed: ParsedLine, morphemes: Sequence[Token] = ()) -> ParsedLine:
        assert self.casing
        for sentence in parsed.sentences:
            # Case is settled on whole words, so that `The` and `the` share their pieces.
            self.casing.apply(sentence.tokens, self.boundaries)
            sentence.tokens = self._as_known(sentence.tokens, morphemes)
        return parsed

    @cached_property
    def _takes_words_as_typed(self) -> bool:
        """Whether a word of plain letters only gets its usual case. That holds in most training."""
        return self.vocabulary is None and not self.keyboard and not self._cuts_words

    def _analyze(self, text: str, opens: bool) -> Chunk | None:
        """Takes one chunk of a plain line through the steps that any other line takes as a whole."""
        assert self.casing
        if text.isalpha() and self._takes_words_as_typed:
            form = self.casing.usual_form(fold(text), ignores_case=opens)
            return Chunk([RawToken(text, _WORD, 0, len(text), "", form)], form, opens)
        if text.isalpha() and not self.keyboard:
            tokens = [RawToken(text, _WORD, 0, len(text), "", fold(text))]
        else:
            tokens = scan(text, 0, len(text), self.apostrophes, prose=self.syntax.prose, marks=self.syntax.letters)
            tokens = self._spelled(tokens)
        for token in tokens:
            if token.text in MARKS or not token.text:
                return None
            if token.kind == _WORD:
                token.form = self.casing.usual_form(token.form, ignores_case=opens and token.start == 0)
        tokens = self._as_known(tokens, opens=opens)
        return Chunk(tokens, " ".join([self.respell(token.form) for token in tokens]), opens)

    def _chunked(self, lines: Iterable[str], reserve: Reserve | None = None) -> Iterator[list[Chunk] | None]:
        """Returns the chunks of each plain line, and None for each line that needs the full pipeline."""
        if self.morphemes:
            return (None for _ in lines)
        split = Chunker(self._analyze).split
        find_spans = self._with_own_patterns(reserve)
        if find_spans is None:
            return map(split, lines)
        return (None if list(find_spans(line)) else split(line) for line in lines)

    def parse(self, lines: Sequence[str], reserve: Reserve | None = None) -> Iterator[ParsedLine]:
        """Returns each line's sentences and its markup. `reserve` finds more spans that must be one token."""
        if self.casing is None:
            reserve = self._with_own_patterns(reserve)
            yield from map(partial(_parse_tokenized, reserve=reserve) if reserve else _GivenTokens().parse, lines)
        elif self.morphemes:  # the Korean analyser is quicker on many lines at once
            parsed = [self._parse_uncased(line, reserve) for line in lines]
            yield from map(self._finished, parsed, self._morphemes([line.plain.text for line in parsed]))
        else:
            for line, chunks in zip(lines, self._chunked(lines, reserve)):
                yield parsed_line(line, chunks) if chunks else self._finished(self._parse_uncased(line, reserve))

    @cached_property
    def respell(self) -> Callable[[str], str]:
        """A function from a token's form to the vocabulary's spelling of it."""
        if self.vocabulary is None or self.pretokenized:
            return str
        return lru_cache(_FORMS_KEPT)(KnownForms(self.vocabulary))

    def tokenize(self, lines: Sequence[str]) -> Sequence[str]:
        """Returns the forms that `parse` gives for each line, with spaces between."""
        if self.pretokenized:
            return lines
        respell = self.respell
        plain = [chunks and " ".join([chunk.forms for chunk in chunks]) for chunks in self._chunked(lines)]
        others = self.parse([line for line, forms in zip(lines, plain) if not forms])
        return [forms or " ".join([respell(token.form) for token in next(others).tokens]) for forms in plain]

    def word_forms(self, word: str) -> list[str]:
        """Returns the forms of a known word that stands by itself in the middle of a sentence."""
        token = RawToken(word, Kind.WORD, 0, len(word), "", word)
        pieces = self._pieces_of(token, ()) if self._cuts_words else None
        tokens = _as_tokens(token, pieces) if pieces else [token]
        return [self.respell(token.form) for token in tokens]

    # Saving

    def __getstate__(self) -> dict[str, object]:
        """Pickling leaves out the cached properties, which it could not store."""
        return attributes(self)

    def state(self) -> State:
        return {
            "casing": self.casing.state() if self.casing else None,
            "apostrophes": self.apostrophes.state(),
            "protected": self.protected,
            "keyboard": self.keyboard.state(),
            "letters": self.syntax.letters.state(),
            "subwords": self.subwords.state() if self.subwords else None,
            "morphology": self.morphology.state() if self.morphology else None,
            "morphemes": self.morphemes,
            "only_unspaced": self.only_unspaced,
            "abbreviations": sorted(self.boundaries.abbreviations),
            "style": self.style.state(),
            "prose": sorted(self.syntax.prose),
            "numbers": self.numbers.state(),
            "classes": self.classes,
            "marks_every_space": self.marks_every_space,
        }

    @classmethod
    def from_state(cls, state: State) -> "Tokenizer":
        return cls(
            casing=Truecaser.from_state(state["casing"]) if state["casing"] else None,
            apostrophes=Apostrophes.from_state(state["apostrophes"]),
            protected=tuple(state["protected"]),
            keyboard=Keyboard.from_state(state["keyboard"]),
            subwords=SubwordModel.from_state(state["subwords"]),
            morphology=Morphology.from_state(state["morphology"]),
            morphemes=state["morphemes"],
            only_unspaced=state["only_unspaced"],
            boundaries=Boundaries(frozenset(state["abbreviations"])),
            style=Style.from_state(state["style"]),
            syntax=Syntax(frozenset(state["prose"]), LetterMarks.from_state(state["letters"])),
            numbers=NumberHabits.from_state(state["numbers"]),
            classes=state["classes"],
            marks_every_space=state["marks_every_space"],
        )


def train_pair_to_split(src: Sequence[str], tgt: Sequence[str], kind: str = "auto") -> tuple[Tokenizer, Tokenizer]:
    """Learns where to cut each side of a parallel corpus. The other side shows which marks are syntax."""
    src_tokenizer = Tokenizer.train_to_split(src, kind, translations=tgt)
    tgt_tokenizer = Tokenizer.train_to_split(tgt, kind, translations=src)
    return src_tokenizer, tgt_tokenizer
