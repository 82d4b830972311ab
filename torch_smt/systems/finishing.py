"""How a `Translation` is put together from the search's output: written out, checked, and given its confidence."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, starmap
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.checks.problems import SRC, PairChecks, Problem, Tokens
from torch_smt.decode.derivations import Derivations, line_choices
from torch_smt.systems.confidence import Draft, confidence
from torch_smt.systems.language_pair import Input, LanguagePair, Offer, Offers, has_capital, is_label
from torch_smt.systems.memory import Recalled
from torch_smt.systems.outputs import Outputs
from torch_smt.systems.recalling import RecalledPart
from torch_smt.systems.translation import Translation
from torch_smt.tensors.ragged import offsets_of
from torch_smt.text.casing import has_case
from torch_smt.text.pipeline.cells import filled_cells
from torch_smt.text.pipeline.forms import CLASS_FORMS, literal
from torch_smt.text.pipeline.joining import join_line
from torch_smt.text.pipeline.line import ParsedLine, Sentence
from torch_smt.text.pipeline.tokens import Kind, RawToken
from torch_smt.text.vocabulary import split_tokens
from torch_smt.text.words import bare

_LONGEST_ABBREVIATION = 3

Features = dict[str, tuple[float, ...]]


class _Line(NamedTuple):
    text: str
    parsed: ParsedLine
    sentences: Sequence[Sentence]  # those that were translated

    @property
    def tokens(self) -> list[RawToken]:
        return [token for sentence in self.sentences for token in sentence.tokens]


def _lines_of(texts: Sequence[str], encoded: Input) -> Iterator[_Line]:
    return map(_Line, texts, encoded.lines, encoded.translated)


class _Written(NamedTuple):
    """A line's translation before it is checked. The fields are those of `Translation`."""

    text: str
    links: list[tuple[int, int]]
    tokens: list[str]
    src_tokens: list[str]
    origins: list[int]
    unknown: list[int]


class _Choice(NamedTuple):
    """One translation of a line, as the search gave it."""

    rows: list[int]  # a derivation for each sentence, or for each piece of a long one
    score: float
    features: Features


def _plain_text(rows: Sequence[int], outputs: Outputs) -> str | None:
    return outputs.plain_texts[rows[0]] if rows else None


def _by_feature(values: Tensor, widths: Mapping[str, int]) -> list[Features]:
    """Returns each row of `values` by the features' names."""
    columns = iter(values.T.tolist())
    by_feature = [zip(*islice(columns, width)) for width in widths.values()]
    return [dict(zip(widths, row)) for row in zip(*by_feature)]


def _translation(written: _Written, choice: _Choice, problems: list[Problem]) -> Translation:
    text, links, tokens, src_tokens, origins, unknown = written
    draft = Draft(len(text), len(src_tokens), len(tokens), len(unknown), choice.features, problems)
    return Translation(
        text=text,
        score=choice.score,
        features=choice.features,
        links=links,
        tokens=tokens,
        src_tokens=src_tokens,
        origins=origins,
        unknown=unknown,
        confidence=confidence(draft),
        problems=problems,
    )


def _tokens_of(recalled: Recalled, languages: LanguagePair) -> list[str]:
    return split_tokens(languages.tgt_tokenizer.tokenize([recalled.text])[0])


def _part_holding(sentence: Sentence, parts: Sequence[RecalledPart]) -> RecalledPart | None:
    return next((part for part in parts if part.holds(sentence)), None)


def with_recalled(found: Sequence[Translation], recalled: Recalled, languages: LanguagePair) -> list[Translation]:
    """Returns the list with the memory's translation first. A person has approved that, so it has no problems."""
    same = next((translation for translation in found if translation.text == recalled.text), None)
    if same is None:
        tokens = _tokens_of(recalled, languages)
        same = replace(found[0], text=recalled.text, tokens=tokens, links=[], origins=[0] * len(tokens), unknown=[])
    others = [translation for translation in found if translation.text != recalled.text]
    return [replace(same, is_exact_match=recalled.is_exact, confidence=recalled.confidence, problems=[]), *others]


def _offers_taken(tokens: Sequence[RawToken], draft: _Written, offers: Offers) -> dict[int, Offer]:
    """Returns, by src place, the options from outside the phrase table that a draft has used."""
    translations = defaultdict(list)
    for i, j in draft.links:
        translations[i].append(draft.tokens[j])
    keys = {place: (tokens[place].text, tuple(words)) for place, words in translations.items()}
    return {place: offers[key] for place, key in keys.items() if key in offers}


@dataclass(frozen=True)
class Finisher:
    """Writes out the search's translations, and checks them."""

    languages: LanguagePair
    checks: PairChecks
    widths: Mapping[str, int]  # how many values each feature has

    def _is_known(self, token: RawToken) -> bool:
        return self.languages.src_tokenizer.respell(token.form) in self.languages.src_vocabulary

    def _passed_through(
        self, tokens: Sequence[RawToken], texts: Sequence[str], links: Iterable[tuple[int, int]]
    ) -> list[int]:
        """Returns the places of the words that were copied, other than those that the corpus translates so."""
        places = set()
        for place, tgt_place in links:
            token = tokens[place]
            text = texts[tgt_place]
            if text not in token.form and text != token.text:  # this rules out nearly all, and quickly
                continue
            is_form = text == bare(token.form)
            is_copy = (is_form or text == token.text) and text[:1].isalpha() and token.kind == Kind.WORD
            if is_copy and not (is_form and self._is_known(token)):
                places.add(place)
        return sorted(places)

    def _needs_translating(self, word: str) -> bool:
        """Tells whether an unknown word is an ordinary one, and no name, abbreviation or identifier."""
        tokenizer = self.languages.src_tokenizer
        src_marks_names, _ = self.checks.anchors.marks_names
        may_be_a_name = has_capital(word, tokenizer) and (src_marks_names or not self.checks.anchors.src)
        return len(word) > _LONGEST_ABBREVIATION and not may_be_a_name and not is_label(word, tokenizer)

    def _failed_checks(self, line: _Line, draft: _Written, is_approved: Sequence[bool]) -> list[Problem]:
        """A person has chosen the words of a term, and those of an approved part, so the checks leave them alone."""
        is_chosen = [approved or token.kind == Kind.TERM for approved, token in zip(is_approved, line.tokens)]
        chosen = {j for i, j in draft.links if is_chosen[i]}
        chosen.update(j for j, origin in enumerate(draft.origins) if is_approved[origin])
        src_forms = ["" if is_blank else form for is_blank, form in zip(is_chosen, draft.src_tokens)]
        tgt_forms = ["" if place in chosen else form for place, form in enumerate(draft.tokens)]
        return self.checks.problems(Tokens(line.text, src_forms), Tokens(draft.text, tgt_forms))

    def _doubtful_words(
        self, line: _Line, draft: _Written, features: Features, offers: Offers, is_approved: Sequence[bool]
    ) -> Iterator[Problem]:
        """Yields the words that were left untranslated, and then those that were guessed at."""
        has_readings = any(features.get("readings", ()))
        has_offers = has_readings or any(features.get("dictionary", ()))
        if not has_offers and not draft.unknown:
            return
        tokens = line.tokens
        taken = _offers_taken(tokens, draft, offers) if has_offers else {}
        for place in draft.unknown:
            if self._needs_translating(tokens[place].text) and taken.get(place) != Offer.LISTED:
                message = 'The word "{}" is unknown, and was copied.'
                yield Tokens(line.text, draft.src_tokens).problem("untranslated", SRC, place, message)
        if not has_offers:
            return
        for place, token in enumerate(tokens):
            is_translated = token.kind == Kind.WORD and place not in draft.unknown and not is_approved[place]
            if not is_translated or taken.get(place) == Offer.LISTED:
                continue
            is_unseen = self._was_unseen(token)
            if place in taken or (has_readings and is_unseen):
                standing = "unknown" if is_unseen else "rare"
                message = f'The word "{{}}" is {standing}. Its translation is a guess from its spelling.'
                yield Tokens(line.text, [token.text]).problem("guess", SRC, 0, message)

    def _problems(
        self,
        line: _Line,
        draft: _Written,
        features: Features,
        offers: Offers,
        parts: Sequence[RecalledPart] = (),
    ) -> list[Problem]:
        is_approved: list[bool] = []
        for sentence in line.sentences:
            is_approved += [bool(parts and _part_holding(sentence, parts))] * len(sentence.tokens)
        if line.parsed.is_plain and not parts:  # it has no term either
            problems = self.checks.problems(Tokens(line.text, draft.src_tokens), Tokens(draft.text, draft.tokens))
        else:
            problems = self._failed_checks(line, draft, is_approved)
        problems += self._doubtful_words(line, draft, features, offers, is_approved)
        return problems

    def _was_unseen(self, token: RawToken) -> bool:
        """The first piece of a word has the whole word's text, which only the truecaser may know."""
        casing = self.languages.src_tokenizer.casing
        return not self._is_known(token) or (
            casing is not None and has_case(token.text) and not casing.knows(token.text)
        )

    def _written_plainly(self, line: _Line, rows: Sequence[int], outputs: Outputs) -> _Written | None:
        """Returns what `_written` would, in far less time, if the line and its output are both plain."""
        text = _plain_text(rows, outputs)
        if text is None:
            return None
        (row,) = rows
        tokens = line.sentences[0].tokens
        forms = outputs.forms[row]
        links, origins = outputs.links_and_origins
        respell = self.languages.src_tokenizer.respell
        src_tokens = [respell(token.form) for token in tokens]
        unknown = self._passed_through(tokens, list(map(bare, forms)), links[row])
        return _Written(text, links[row], forms, src_tokens, origins[row], unknown)

    def _written(
        self, line: _Line, rows: Sequence[int], outputs: Outputs, parts: Sequence[RecalledPart] = ()
    ) -> _Written:
        """Returns a line's translation by those `rows` of the outputs. The `parts` replace their sentences'."""
        writer = self.languages.writer
        respell = self.languages.src_tokenizer.respell
        draft = _Written("", [], [], [], [], [])
        written = []
        last_part = None
        for sentence, output in zip(line.sentences, outputs.of_sentences(line.sentences, rows)):
            shift = len(draft.src_tokens)
            for token in sentence.tokens:
                draft.src_tokens.append(literal(token) if token.form in CLASS_FORMS else respell(token.form))
            part = _part_holding(sentence, parts)
            if part:
                tokens = [] if part is last_part else _tokens_of(part.recalled, self.languages)
                draft.tokens.extend(tokens)
                draft.origins.extend([shift] * len(tokens))
                last_part = part
                continue
            cells = filled_cells(sentence, output)
            links = [(i, j) for j, linked in enumerate(output.links) for i in linked]
            draft.links.extend([(shift + i, len(draft.tokens) + j) for i, j in links])
            draft.origins.extend(shift + origin for origin in output.origins)
            texts = ["" if cell.source else cell.text for cell in cells]
            draft.unknown.extend(shift + place for place in self._passed_through(sentence.tokens, texts, links))
            for cell in cells:
                draft.tokens.append(literal(cell.source) if cell.source and cell.form in CLASS_FORMS else cell.form)
            if writer:
                written.append(writer.write(line.parsed, sentence, cells))
        draft.links.sort()
        if not writer:
            return draft._replace(text=" ".join(draft.tokens))
        return draft._replace(text=join_line(line.parsed, written, writer.tgt.style, [part.fixed for part in parts]))

    def _with_parts(
        self, line: _Line, best: _Choice, outputs: Outputs, parts: Sequence[RecalledPart], offers: Offers
    ) -> Translation:
        """Returns the search's `best` translation of a line, with approved wording in place of some sentences."""
        draft = self._written(line, best.rows, outputs, parts)
        own_parts = [_part_holding(sentence, parts) for sentence in line.sentences]
        problems = [] if all(own_parts) else self._problems(line, draft, best.features, offers, parts)
        translation = _translation(draft, best, problems)

        # Each sentence counts by its length.
        confidences = [part.recalled.confidence if part else translation.confidence for part in own_parts]
        mean = sum(own * len(one.tokens) for own, one in zip(confidences, line.sentences)) / len(draft.src_tokens)
        is_exact_match = all(part and part.recalled.is_exact for part in own_parts)
        return replace(translation, confidence=mean, is_exact_match=is_exact_match)

    def _choices(self, encoded: Input, derivations: Derivations, count: int) -> list[list[_Choice]]:
        """Returns up to `count` for each line. One with nothing to translate gets a choice of no derivations."""
        line_numbers, rows = line_choices(derivations, encoded.pieces, count)
        scored = torch.cat([derivations.scores[:, None], derivations.values], 1)
        sums = rows.with_values(scored[rows.values]).sums()  # [choices, 1 + values]
        choices = map(_Choice, rows.tolist(), sums[:, 0].tolist(), _by_feature(sums[:, 1:], self.widths))
        by_line: list[list[_Choice]] = [[] for _ in encoded.lines]
        for number, choice in zip(line_numbers.tolist(), choices):
            by_line[number].append(choice)
        no_values = {name: (0.0,) * width for name, width in self.widths.items()}
        return [own or [_Choice([], 0.0, dict(no_values))] for own in by_line]

    def texts(self, lines: Sequence[str], encoded: Input, derivations: Derivations) -> list[str]:
        """Returns only the text of each line's translation. There is one derivation for each sentence."""
        outputs = Outputs(derivations, encoded, self.languages)
        ends = pairwise(offsets_of(encoded.pieces).tolist())
        return [
            _plain_text(rows, outputs) or self._written(line, rows, outputs).text
            for line, rows in zip(_lines_of(lines, encoded), starmap(range, ends), strict=True)
        ]

    def translations(
        self,
        lines: Sequence[str],
        encoded: Input,
        derivations: Derivations,
        count: int,
        recalled: Sequence[Sequence[RecalledPart]],
    ) -> list[list[Translation]]:
        """Returns up to `count` translations of each line, no two the same. The derivations are on the host.

        If some parts of a line are `recalled`, the translation that has them comes first.
        """
        outputs = Outputs(derivations, encoded, self.languages)
        all_choices = self._choices(encoded, derivations, count)
        lists = []
        for line, choices, parts in zip(_lines_of(lines, encoded), all_choices, recalled, strict=True):
            distinct: dict[str, Translation] = {}
            for choice in choices:
                draft = self._written_plainly(line, choice.rows, outputs) or self._written(line, choice.rows, outputs)
                if draft.text not in distinct:
                    problems = self._problems(line, draft, choice.features, encoded.offers)
                    distinct[draft.text] = _translation(draft, choice, problems)
            found = list(distinct.values())
            if parts:
                first = self._with_parts(line, choices[0], outputs, parts, encoded.offers)
                found = [first, *(other for other in found if other.text != first.text)][:count]
            lists.append(found)
        return lists
