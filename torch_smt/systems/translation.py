"""A translation as users see it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import accumulate

from torch_smt.decode.derivations import Derivations, line_choices
from torch_smt.systems.confidence import confidence
from torch_smt.systems.language_pair import Input, LanguagePair
from torch_smt.systems.memory import Recalled
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import spread
from torch_smt.text.pipeline.cells import Cell, Output, filled_cells
from torch_smt.text.pipeline.forms import CLASS_FORMS, literal
from torch_smt.text.pipeline.joining import join_line
from torch_smt.text.pipeline.line import ParsedLine, Sentence
from torch_smt.text.pipeline.tokens import Kind
from torch_smt.text.vocabulary import split_tokens
from torch_smt.text.words import bare


@dataclass(frozen=True)
class Translation:
    """One entry of an n-best list.

    Attributes:
        text: the translation.
        score: the weighted sum of its features.
        features: their values, by name.
        links: (place in `src_tokens`, place in `tokens`).
        tokens: its tokens, as the system has them.
        src_tokens: those of the input.
        origins: for each token, where its src phrase starts.
        unknown: the places in `src_tokens` of the unknown words that were copied.
        is_exact_match: whether it is the approved translation of this src. If the search did not find it too, it has
            no links, and the score and features of the search's best.
        confidence: from 0 to 1, an estimate of how little of it a reviewer would change.
    """

    text: str
    score: float
    features: dict[str, tuple[float, ...]]
    links: list[tuple[int, int]]
    tokens: list[str]
    src_tokens: list[str]
    origins: list[int] = field(default_factory=list, compare=False, repr=False)
    unknown: list[int] = field(default_factory=list, compare=False, repr=False)
    is_exact_match: bool = field(default=False, compare=False)
    confidence: float = field(default=0.0, compare=False)


def with_recalled(found: Sequence[Translation], recalled: Recalled, languages: LanguagePair) -> list[Translation]:
    """That translation first."""
    same = next((translation for translation in found if translation.text == recalled.text), None)
    if same is None:
        tokens = split_tokens(languages.tgt_tokenizer.tokenize([recalled.text])[0])
        same = replace(found[0], text=recalled.text, tokens=tokens, links=[], origins=[0] * len(tokens), unknown=[])
    others = [translation for translation in found if translation.text != recalled.text]
    return [replace(same, is_exact_match=recalled.is_exact, confidence=recalled.confidence), *others]


def by_feature(values: Sequence[float], widths: Mapping[str, int]) -> dict[str, tuple[float, ...]]:
    ends = accumulate(widths.values())
    return {name: tuple(values[end - width : end]) for (name, width), end in zip(widths.items(), ends)}


@cache
def _places(bits: int) -> list[int]:
    return [bit for bit in range(bits.bit_length()) if bits >> bit & 1]


def _outputs(derivations: Derivations, encoded: Input, languages: LanguagePair) -> list[Output]:
    """With src places in the original order."""
    words, src = languages.spell(derivations.words, encoded.new_words), encoded.sentences.words.to("cpu")
    starts, covers = (derivations.links.with_values(column).tolist() for column in split_keys(derivations.links.values))
    places = spread(src.lengths)[1]
    orders = src.with_values(places if encoded.order is None else places[encoded.order.cpu()]).tolist()
    return [
        Output(
            forms,
            [
                [order[start]] if bits == 1 else sorted([order[start + bit] for bit in _places(bits)])
                for start, bits in zip(firsts, cover)
            ],
            [order[start] for start in firsts],
        )
        for forms, firsts, cover, order in zip(
            words, starts, covers, map(orders.__getitem__, derivations.sentences.tolist())
        )
    ]


def _by_sentence(sentences: Sequence[Sentence], pieces: Iterator[tuple[Output, int]]) -> Iterator[Output]:
    """`pieces` come with their src lengths."""
    for sentence in sentences:
        whole, shift = Output([], [], []), 0
        while shift < len(sentence.tokens):
            output, length = next(pieces)
            whole.forms.extend(output.forms)
            whole.links.extend([shift + i for i in links] for links in output.links)
            whole.origins.extend(shift + origin for origin in output.origins)
            shift += length
        yield whole


def _passed_through(sentence: Sentence, cells: Sequence[Cell], languages: LanguagePair) -> list[int]:
    tokenizer, places = languages.src_tokenizer, set()
    for place, cell in [(i, word) for word in cells for i in word.links]:
        token = sentence.tokens[place]
        if cell.text in (bare(token.form), token.text) and token.kind == Kind.WORD and cell.is_word:
            is_known = tokenizer.respell(token.form) in languages.src_vocabulary and cell.text == bare(token.form)
            places |= set() if is_known else {place}
    return sorted(places)


def _translation(
    line: ParsedLine, sentences: Sequence[Sentence], outputs: Iterable[Output], languages: LanguagePair
) -> Translation:
    """With no score or features yet."""
    result, written, writer = Translation("", 0.0, {}, [], [], []), [], languages.writer
    for sentence, output in zip(sentences, outputs):
        cells, shift = filled_cells(sentence, output), len(result.src_tokens)
        result.links.extend((shift + i, j) for j, links in enumerate(output.links, len(result.tokens)) for i in links)
        result.origins.extend(shift + origin for origin in output.origins)
        result.tokens.extend(
            literal(cell.source) if cell.source and cell.form in CLASS_FORMS else cell.form for cell in cells
        )
        result.src_tokens.extend(
            literal(token) if token.form in CLASS_FORMS else languages.src_tokenizer.respell(token.form)
            for token in sentence.tokens
        )
        result.unknown.extend(shift + place for place in _passed_through(sentence, cells, languages))
        written += [writer.write(line, sentence, cells)] if writer else []
    result.links.sort()
    return replace(result, text=join_line(line, written, writer.tgt.style) if writer else " ".join(result.tokens))


def assemble(
    derivations: Derivations, encoded: Input, count: int, languages: LanguagePair, widths: Mapping[str, int]
) -> list[list[Translation]]:
    """Each line's translations. The `derivations` lie on the host."""
    lines, choices = line_choices(derivations, encoded.pieces, count)
    pieces = list(
        zip(
            _outputs(derivations, encoded, languages),
            encoded.sentences.words.lengths.cpu()[derivations.sentences].tolist(),
        )
    )
    values, scores = (
        choices.with_values(column[choices.values]).sums().tolist()
        for column in (derivations.values, derivations.scores)
    )
    by_line: list[list[tuple[list[int], list[float], float]]] = [[] for _ in encoded.lines]
    for number, *choice in zip(lines.tolist(), choices.tolist(), values, scores):
        by_line[number].append((choice[0], choice[1], choice[2]))
    lists = []
    for line, sentences, own in zip(encoded.lines, encoded.translated, by_line):
        distinct: dict[str, Translation] = {}
        for rows, totals, score in own or [([], [0.0] * sum(widths.values()), 0.0)]:
            translation = _translation(
                line, sentences, _by_sentence(sentences, (pieces[row] for row in rows)), languages
            )
            features = by_feature(totals, widths)
            sure = confidence(features, len(translation.src_tokens), len(translation.tokens), len(translation.unknown))
            distinct.setdefault(translation.text, replace(translation, score=score, features=features, confidence=sure))
        lists.append(list(distinct.values()))
    return lists
