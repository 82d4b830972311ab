"""A translation as users see it, and how it is put together from the search's output."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from torch_smt.checks.problems import SRC, PairChecks, Problem, Tokens
from torch_smt.decode.derivations import Derivations, line_choices
from torch_smt.runtime.progress import log
from torch_smt.systems.confidence import Draft, confidence
from torch_smt.systems.language_pair import Input, LanguagePair, Offer, Offers, has_capital, is_label
from torch_smt.systems.memory import Match, Recalled
from torch_smt.systems.recalling import RecalledPart
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import spread
from torch_smt.text.casing import has_case
from torch_smt.text.pipeline.cells import Output, filled_cells
from torch_smt.text.pipeline.forms import CLASS_FORMS, literal
from torch_smt.text.pipeline.joining import join_line
from torch_smt.text.pipeline.line import ParsedLine, Sentence
from torch_smt.text.pipeline.tokens import Kind, RawToken
from torch_smt.text.vocabulary import Vocabulary, split_tokens
from torch_smt.text.words import bare, continues_word

_LONGEST_ABBREVIATION = 3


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
        is_exact_match: whether it is the approved translation of this src, or of each of its sentences. Approved
            wording that the search did not find too has no links, and the score and features of the search's best.
        confidence: from 0 to 1, an estimate of how close it is to a person's translation.
        problems: a `Problem` for each check that it fails, and for each word that was guessed at or left untranslated.
        match: the memory's nearest `Match` for the src, or None if it has none of 70% or more.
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
    problems: list[Problem] = field(default_factory=list, compare=False)
    match: Match | None = field(default=None, compare=False)

    @property
    def messages(self) -> tuple[str, ...]:
        """The sentences of its problems, each once."""
        return tuple(dict.fromkeys(problem.message for problem in self.problems))


def as_draft(translation: Translation) -> Draft:
    return Draft(
        characters=len(translation.text),
        src_tokens=len(translation.src_tokens),
        tgt_tokens=len(translation.tokens),
        unknown_words=len(translation.unknown),
        features=translation.features,
        problems=translation.problems,
    )


@dataclass
class Flags:
    """Counts the drafts that have problems, for one line at the end of a job."""

    drafts: int = 0
    by_kind: Counter[str] = field(default_factory=Counter)

    def count(self, translation: Translation) -> None:
        self.drafts += bool(translation.problems)
        self.by_kind.update({problem.kind for problem in translation.problems})

    def report(self) -> None:
        if self.drafts:
            kinds = ", ".join(f"{kind} in {count:,}" for kind, count in sorted(self.by_kind.items()))
            log.info(f"{self.drafts:,} draft(s) are flagged: {kinds}. A review lists their problems")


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


def _offers_taken(tokens: Sequence[RawToken], draft: Translation, offers: Offers) -> dict[int, Offer]:
    """Returns, by src place, the options from outside the phrase table that a draft has used."""
    translations = defaultdict(list)
    for i, j in draft.links:
        translations[i].append(draft.tokens[j])
    keys = {place: (tokens[place].text, tuple(words)) for place, words in translations.items()}
    return {place: offers[key] for place, key in keys.items() if key in offers}


def by_feature(values: Sequence[float], widths: Mapping[str, int]) -> dict[str, tuple[float, ...]]:
    row = tuple(values)
    features = {}
    start = 0
    for name, width in widths.items():
        features[name] = row[start : start + width]
        start += width
    return features


@cache
def _steps(bits: int) -> list[int]:
    return [step for step in range(bits.bit_length()) if bits >> step & 1]


def _with_copies_apart(forms: Sequence[str], origins: Sequence[int], vocabulary: Vocabulary) -> list[str]:
    """Parts a piece from a copied word before it, which it would spoil. The search avoids that, but cannot always."""
    apart = list(forms)
    for place in range(1, len(forms)):
        opens_a_phrase = origins[place] != origins[place - 1]
        if opens_a_phrase and continues_word(forms[place]) and forms[place - 1] not in vocabulary:
            apart[place] = bare(forms[place])
    return apart


def _outputs(derivations: Derivations, encoded: Input, languages: LanguagePair) -> Iterator[Output]:
    """Yields each derivation's words and links. Src places are those of the input, however it was reordered."""
    src = encoded.sentences.words.to("cpu")
    _, places = spread(src.lengths)
    orders = src.with_values(places if encoded.order is None else places[encoded.order.cpu()]).tolist()
    all_forms = languages.spell(derivations.words, encoded.new_words)
    all_starts, all_bits = (
        derivations.links.with_values(half).tolist() for half in split_keys(derivations.links.values)
    )
    for sentence, forms, starts, bits in zip(derivations.sentences.tolist(), all_forms, all_starts, all_bits):
        order = orders[sentence]
        links = [
            [order[start]] if own == 1 else sorted([order[start + step] for step in _steps(own)])
            for start, own in zip(starts, bits)
        ]
        if languages.tgt_tokenizer.morphology:
            forms = _with_copies_apart(forms, starts, languages.tgt_vocabulary)
        yield Output(forms, links, [order[start] for start in starts])


def _by_sentence(sentences: Sequence[Sentence], pieces: Iterator[tuple[Output, int]]) -> Iterator[Output]:
    """Joins the outputs of the pieces that a long sentence was searched in. They come with their src lengths."""
    for sentence in sentences:
        whole, shift = next(pieces)
        if shift < len(sentence.tokens):  # other translations of the line may need the first piece as it is
            whole = Output(list(whole.forms), list(whole.links), list(whole.origins))
        while shift < len(sentence.tokens):
            output, length = next(pieces)
            whole.forms.extend(output.forms)
            whole.links.extend([shift + i for i in links] for links in output.links)
            whole.origins.extend(shift + origin for origin in output.origins)
            shift += length
        yield whole


@dataclass(frozen=True)
class Finisher:
    """Writes out the search's translations, and checks them."""

    languages: LanguagePair
    checks: PairChecks
    widths: Mapping[str, int]  # how many values each feature has

    def _is_known(self, token: RawToken) -> bool:
        return self.languages.src_tokenizer.respell(token.form) in self.languages.src_vocabulary

    def _passed_through(self, tokens: Sequence[RawToken], texts: Sequence[str], links: list[list[int]]) -> list[int]:
        """Returns the places of the words that were copied, other than those that the corpus translates so."""
        places = set()
        for text, own_links in zip(texts, links):
            for place in own_links:
                token = tokens[place]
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

    def _problems(
        self,
        line: str,
        sentences: Sequence[Sentence],
        draft: Translation,
        offers: Offers,
        parts: Sequence[RecalledPart] = (),
    ) -> list[Problem]:
        tokens = [token for sentence in sentences for token in sentence.tokens]
        src = Tokens(line, draft.src_tokens)
        tgt_forms = draft.tokens
        # A person has chosen the words of a term, and those of an approved part.
        is_approved: list[bool] = []
        for sentence in sentences:
            is_approved += [_part_holding(sentence, parts) is not None] * len(sentence.tokens)
        term_kind = Kind.TERM  # an enum's members are slow to look up
        is_chosen = [approved or token.kind == term_kind for approved, token in zip(is_approved, tokens)]
        if any(is_chosen):
            chosen = {j for i, j in draft.links if is_chosen[i]}
            chosen.update(j for j, origin in enumerate(draft.origins) if is_approved[origin])
            src = Tokens(line, ["" if is_blank else form for is_blank, form in zip(is_chosen, src.forms)])
            tgt_forms = ["" if place in chosen else form for place, form in enumerate(tgt_forms)]
        problems = self.checks.problems(src, Tokens(draft.text, tgt_forms))

        has_readings = any(draft.features.get("readings", ()))
        has_entries = any(draft.features.get("dictionary", ()))
        taken = _offers_taken(tokens, draft, offers) if has_readings or has_entries else {}
        for place in draft.unknown:
            if self._needs_translating(tokens[place].text) and taken.get(place) != Offer.LISTED:
                problems.append(src.problem("untranslated", SRC, place, 'The word "{}" is unknown, and was copied.'))
        if has_readings or has_entries:
            for place, token in enumerate(tokens):
                is_translated = token.kind == Kind.WORD and place not in draft.unknown and not is_approved[place]
                if not is_translated or taken.get(place) == Offer.LISTED:
                    continue
                is_unseen = self._was_unseen(token)
                if place in taken or (has_readings and is_unseen):
                    standing = "unknown" if is_unseen else "rare"
                    message = f'The word "{{}}" is {standing}. Its translation is a guess from its spelling.'
                    problems.append(Tokens(line, [token.text]).problem("guess", SRC, 0, message))
        return problems

    def _was_unseen(self, token: RawToken) -> bool:
        """The first piece of a word has the whole word's text, which only the truecaser may know."""
        casing = self.languages.src_tokenizer.casing
        return not self._is_known(token) or (
            casing is not None and has_case(token.text) and not casing.knows(token.text)
        )

    def _written_plainly(self, parsed: ParsedLine, outputs: Sequence[Output]) -> Translation | None:
        """Returns what `_written` would, in far less time, or None unless the line and its output are both plain."""
        writer = self.languages.writer
        if not parsed.is_plain or not writer:
            return None
        (sentence,) = parsed.sentences
        (output,) = outputs
        text = writer.write_plain(sentence.tokens, output.forms)
        if text is None:
            return None
        respell = self.languages.src_tokenizer.respell
        return Translation(
            text=text,
            score=0.0,
            features={},
            links=sorted([(i, j) for j, links in enumerate(output.links) for i in links]),
            tokens=list(output.forms),
            src_tokens=[respell(token.form) for token in sentence.tokens],
            origins=list(output.origins),
            unknown=self._passed_through(sentence.tokens, list(map(bare, output.forms)), output.links),
        )

    def _written(
        self,
        parsed: ParsedLine,
        sentences: Sequence[Sentence],
        outputs: Iterable[Output],
        parts: Sequence[RecalledPart] = (),
    ) -> Translation:
        """Returns a line's translation, with no score or features yet. The `parts` replace their sentences' outputs."""
        writer = self.languages.writer
        respell = self.languages.src_tokenizer.respell
        draft = Translation("", 0.0, {}, [], [], [])
        written = []
        last_part = None
        for sentence, output in zip(sentences, outputs):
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
            draft.links.extend((shift + i, j) for j, links in enumerate(output.links, len(draft.tokens)) for i in links)
            draft.origins.extend(shift + origin for origin in output.origins)
            texts = ["" if cell.source else cell.text for cell in cells]
            draft.unknown.extend(shift + place for place in self._passed_through(sentence.tokens, texts, output.links))
            for cell in cells:
                draft.tokens.append(literal(cell.source) if cell.source and cell.form in CLASS_FORMS else cell.form)
            if writer:
                written.append(writer.write(parsed, sentence, cells))
        draft.links.sort()
        if not writer:
            return replace(draft, text=" ".join(draft.tokens))
        return replace(draft, text=join_line(parsed, written, writer.tgt.style, [part.fixed for part in parts]))

    def _with_parts(
        self,
        line: str,
        parsed: ParsedLine,
        sentences: Sequence[Sentence],
        outputs: Iterable[Output],
        parts: Sequence[RecalledPart],
        best: Translation,
        offers: Offers,
    ) -> Translation:
        """Returns the search's `best` translation of a line, with approved wording in place of some sentences."""
        draft = replace(self._written(parsed, sentences, outputs, parts), score=best.score, features=best.features)
        own_parts = [_part_holding(sentence, parts) for sentence in sentences]
        if not all(own_parts):
            draft.problems.extend(self._problems(line, sentences, draft, offers, parts))

        # Each sentence counts by its length.
        of_search = confidence(as_draft(draft))
        confidences = [part.recalled.confidence if part else of_search for part in own_parts]
        mean = sum(own * len(one.tokens) for own, one in zip(confidences, sentences)) / len(draft.src_tokens)
        return replace(
            draft, confidence=mean, is_exact_match=all(part and part.recalled.is_exact for part in own_parts)
        )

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
        # 1. Choose a derivation for each sentence of each translation of a line, and sum their values.
        line_numbers, choices = line_choices(derivations, encoded.pieces, count)
        values = choices.with_values(derivations.values[choices.values]).sums().tolist()
        scores = choices.with_values(derivations.scores[choices.values]).sums().tolist()
        by_line: list[list[tuple[list[int], list[float], float]]] = [[] for _ in lines]
        for number, rows, own_values, score in zip(line_numbers.tolist(), choices.tolist(), values, scores):
            by_line[number].append((rows, own_values, score))
        src_lengths = encoded.sentences.words.lengths.cpu()[derivations.sentences].tolist()
        pieces = list(zip(_outputs(derivations, encoded, self.languages), src_lengths))
        nothing_searched: tuple[list[int], list[float], float] = ([], [0.0] * sum(self.widths.values()), 0.0)

        # 2. Write and check each.
        lists = []
        columns = lines, encoded.lines, encoded.translated, by_line, recalled
        for line, parsed, sentences, own_choices, parts in zip(*columns, strict=True):
            distinct: dict[str, Translation] = {}
            for rows, own_values, score in own_choices or [nothing_searched]:
                outputs = list(_by_sentence(sentences, map(pieces.__getitem__, rows)))
                draft = self._written_plainly(parsed, outputs) or self._written(parsed, sentences, outputs)
                if draft.text in distinct:
                    continue
                draft.features.update(by_feature(own_values, self.widths))
                draft.problems.extend(self._problems(line, sentences, draft, encoded.offers))
                distinct[draft.text] = replace(draft, score=score, confidence=confidence(as_draft(draft)))
            found = list(distinct.values())
            if parts:
                best_rows, _, _ = own_choices[0]
                outputs = list(_by_sentence(sentences, map(pieces.__getitem__, best_rows)))
                first = self._with_parts(line, parsed, sentences, outputs, parts, found[0], encoded.offers)
                found = [first, *(other for other in found if other.text != first.text)][:count]
            lists.append(found)
        return lists
