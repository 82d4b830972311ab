"""A user's word list, whose entries compete in the search wherever the corpus says little about a word."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from torch_smt.checks.anchors import Anchors, sound_alike
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.features import Feature
from torch_smt.decode.options import FORCED
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import IF_IT_IS_RIGHT, require
from torch_smt.runtime.progress import log
from torch_smt.systems.language_pair import Input, LanguagePair, Offer, has_capital, is_label
from torch_smt.systems.parts.anchors import AnchorsPart
from torch_smt.systems.parts.guesses import Guess, GuessFeature, with_guesses
from torch_smt.systems.parts.inflection import Change, Inflections
from torch_smt.systems.parts.part import Part, SystemView, Update
from torch_smt.systems.parts.whole_words import COMMON, Rarity, count_words, linked_words
from torch_smt.text.pipeline.tokens import Kind, RawToken
from torch_smt.text.vocabulary import split_tokens
from torch_smt.text.words import continues_word, join_words

_TRANSLATIONS = 6
_HEADS = 2
_FORMS = 2
"""So many of an entry's likeliest forms are offered, and any other that the tgt text has."""
_MOST_TGT_TOKENS = 12
_FEWEST_TESTED = 50
_LEAST_TRUST = 0.1
"""Of the listed words that the corpus has, a list of its two languages translates far more as the corpus does."""
_TRUST_POWER = 6
"""A wrong entry is worse than a copy, so a list that is half wrong must count for far less than half."""
_USUAL_TRUST = 0.75
_WORDS_OF_USUAL_TRUST = 5


class Listing(NamedTuple):
    """What is known of a translation from the list."""

    listed: float = 0
    seen: float = 0  # the log of 1 + how often the corpus has the src word
    choice: float = 0  # 0 or less: the lower the list's trust, and the more translations it gives, the less
    inflected: float = 0  # it is not just as the list has it
    form: float = 0  # the log probability of the inflected form
    attested: float = 0  # the tgt text has all its words


class Listings(GuessFeature):
    name = "dictionary"
    initial_weights = Listing(listed=3.3, seen=-2.2, choice=0.7, inflected=-1.0, form=0.5, attested=0.0)


class _Span(NamedTuple):
    """Whole src words that stand together in the search's order."""

    first: int  # among all tokens, as they are searched
    length: int
    text: str
    is_known: bool
    opens_sentence: bool


class _Translation(NamedTuple):
    text: str
    listing: Listing


@dataclass(frozen=True, eq=False, repr=False)
class Dictionary:
    """A word list, with what the corpus shows of it."""

    entries: Bitext
    inflections: Inflections
    trust: float  # about what share of its words it translates as the corpus does
    rarity: Rarity
    tgt_words: frozenset[str]  # the corpus's, in lower case

    def __repr__(self) -> str:
        return f"Dictionary(entries={len(self.entries)}, trust={self.trust:.2f})"

    @cached_property
    def _by_head(self) -> dict[str, list[tuple[str, str]]]:
        """The entries by their src in lower case."""
        by_head = defaultdict(list)
        for src, tgt in self.entries:
            by_head[src.lower()].append((src, tgt))
        return dict(by_head)

    @cached_property
    def _heads(self) -> list[str]:
        return sorted(self._by_head)

    def _has_head_from(self, text: str) -> bool:
        """Tells whether any head starts with that text."""
        place = bisect_left(self._heads, text)
        return place < len(self._heads) and self._heads[place].startswith(text)

    def _runs(self, tokens: Sequence[RawToken], longest: int) -> Iterator[tuple[int, int, str]]:
        """Yields the start, end and text of each of a sentence's words, and of each longer run that is a head."""
        forms = [token.form for token in tokens]
        is_inside_a_word = [token.kind == Kind.PIECE and continues_word(token.form) for token in tokens] + [False]
        for start, token in enumerate(tokens):
            if token.kind not in (Kind.WORD, Kind.PIECE) or is_inside_a_word[start]:
                continue
            is_first_word = True
            for end in range(start + 1, min(start + longest, len(tokens)) + 1):
                if tokens[end - 1].is_term_or_protected:
                    break
                if is_inside_a_word[end]:
                    continue
                text = join_words(forms[start:end])
                if is_first_word or text.lower() in self._by_head:
                    yield start, end, text
                if not self._has_head_from(text.lower()):
                    break
                is_first_word = False

    def spans(self, encoded: Input, languages: LanguagePair, longest: int) -> Iterator[_Span]:
        """Yields the input's words, and its runs of at most `longest` tokens that the list has."""
        positions = encoded.positions
        casing = languages.src_tokenizer.casing
        shift = 0
        for sentence in (sentence for line in encoded.translated for sentence in line):
            first_word = next((place for place, token in enumerate(sentence.tokens) if token.kind == Kind.WORD), 0)
            for start, end, text in self._runs(sentence.tokens, longest):
                places = positions[shift + start : shift + end]
                if max(places) - min(places) < len(places):
                    is_known = text in languages.src_vocabulary or (casing is not None and casing.knows(text))
                    yield _Span(min(places), end - start, text, is_known, start == first_word)
            shift += len(sentence.tokens)

    def _listed(self, head: str, span: _Span, is_name: bool) -> list[str]:
        """Returns a head's translations, if their capitals fit. Mark is no mark, and Baker no baker."""
        translations = []
        for src, tgt in self._by_head.get(head, ()):
            if src[0].isupper():
                if span.text[0].isupper():
                    translations.append(tgt)
            elif not is_name or span.opens_sentence:
                translations.append(tgt)
            elif sound_alike(src, tgt):  # some lists have even their names in lower case
                translations.append(tgt[0].upper() + tgt[1:])
        return list(dict.fromkeys(translations))[:_TRANSLATIONS]

    def _forms(self, translation: str, change: Change, listing: Listing) -> Iterator[_Translation]:
        """Yields a translation in the forms that go with a change of its src, and just as it is listed."""
        forms = self.inflections.forms_of(translation, change) if " " not in translation else {}
        if not change.size:
            yield _Translation(translation, listing)
            forms.pop(translation, None)
        for rank, (form, log_probability) in enumerate(forms.items()):
            if rank < _FORMS or form.lower() in self.tgt_words:
                yield _Translation(form, listing._replace(inflected=1, form=log_probability))

    def translations(self, span: _Span, is_name: bool) -> Iterator[_Translation]:
        """Yields what the list offers for a rare word or a phrase. A word that it lacks may be a form of a head."""
        text = span.text.lower()
        count = self.rarity.count(text, span.is_known)
        if count >= COMMON:
            return
        if " " in text:  # a phrase is as rare as its rarest word
            count = min(self.rarity.count(word, is_known=True) for word in text.split())
        if text in self._by_head:
            heads = [(text, Change())]
        else:
            possible = () if is_name and not span.opens_sentence else self.inflections.heads_of(text)
            heads = list(islice((found for found in possible if found[0] in self._by_head), _HEADS))

        for head, change in heads:
            listed = self._listed(head, span, is_name)
            for translation in listed:
                choice = math.log(self.trust**_TRUST_POWER / len(listed))
                listing = Listing(listed=1, seen=math.log1p(count), choice=choice)
                for form, own in self._forms(translation, change, listing):
                    yield _Translation(form, own._replace(attested=self.tgt_words.issuperset(form.lower().split())))


def _agreement(translations: Mapping[str, Sequence[str]], linked: Sequence[tuple[str, str]]) -> tuple[int, int]:
    """Returns how many listed words the corpus links to a form of a listed translation, and how many it links."""
    tested = {src for src, _ in linked if src in translations}
    agreeing = {
        src
        for src, tgt in linked
        for translation in translations.get(src, ())
        if any(Change.between(word, tgt) is not None for word in translation.split())
    }
    return len(agreeing), len(tested)


def learn_dictionary(links: LinkedCorpus, entries: Bitext, check_inputs: bool) -> Dictionary:
    """Returns a cleaned word list with what the corpus shows: how far to trust it, and how its words inflect."""
    corpus = links.corpus
    linked = list(dict.fromkeys((src.lower(), tgt.lower()) for src, tgt in linked_words(links)))
    translations = defaultdict(list)
    for src, tgt in entries:
        translations[src.lower()].append(tgt.lower())

    agreeing, tested = _agreement(translations, linked)
    log.info(f"dictionary: {len(entries):,} entries; the corpus agrees on {agreeing:,} of the {tested:,} words in both")
    require(
        not check_inputs or tested < _FEWEST_TESTED or agreeing >= _LEAST_TRUST * tested,
        f"the dictionary seems shifted or in another language: of its {tested:,} words that the corpus has, the corpus "
        f"translates only {agreeing:,} as it does; {IF_IT_IS_RIGHT}",
    )
    return Dictionary(
        entries=entries,
        inflections=Inflections.learn(linked, translations),
        trust=(agreeing + _USUAL_TRUST * _WORDS_OF_USUAL_TRUST) / (tested + _WORDS_OF_USUAL_TRUST),
        rarity=Rarity.of(corpus),
        tgt_words=frozenset(count_words(corpus.tgt_text(), corpus.tgt_vocabulary)),
    )


class DictionaryPart(Part[Dictionary]):
    """`train` makes its model with `learn_dictionary`, since it needs the user's list."""

    name = "dictionary"

    def accepted(self, given: Any, table: PhraseTable) -> Dictionary:
        require(isinstance(given, Dictionary), "dictionary must come from a system that `train` gave a word list")
        return given

    def features(self, model: Dictionary) -> list[Feature]:
        return [Listings()]

    def prepared(self, model: Dictionary, encoded: Input, system: SystemView) -> Input:
        languages = system.languages
        tokenizer = languages.src_tokenizer
        guard = system.parts.get(AnchorsPart.name)
        anchors = guard.anchors if guard else Anchors()
        every_noun_has_a_capital = bool(anchors.src) and not anchors.marks_names[0]

        # 1. Look the words up. An acronym or an identifier is only ever taken just as the list has it.
        offered = []
        for span in model.spans(encoded, languages, system.table.longest_src):
            is_name = has_capital(span.text[:1], tokenizer) and not every_noun_has_a_capital
            for translation in model.translations(span, is_name):
                if not (translation.listing.inflected and is_label(span.text, tokenizer)):
                    offered.append((span, translation))

        # 2. Cut the translations as the tgt text is cut, so that the language models know their pieces.
        texts = sorted({translation.text for _, translation in offered})
        tokens = dict(zip(texts, map(split_tokens, languages.tgt_tokenizer.tokenize(texts))))
        guesses = []
        for span, (text, listing) in offered:
            if 0 < len(tokens[text]) <= _MOST_TGT_TOKENS and not (guard and guard.adds_a_name(span.text, tokens[text])):
                offer = Offer.GUESSED if listing.inflected else Offer.LISTED
                guesses.append(Guess(span.first, span.length, tokens[text], FORCED, {Listings.name: listing}, offer))
        return with_guesses(encoded, guesses, system.table, languages.tgt_vocabulary)

    def updated(self, model: Dictionary, update: Update) -> Dictionary:
        return replace(model, rarity=model.rarity.with_approved(update.links.corpus))

    def summary(self, model: Dictionary) -> list[str]:
        return [f"dictionary\t{len(model.entries):,} entries"]

    def state(self, model: Dictionary) -> State:
        return {
            "src": "\n".join(model.entries.src),
            "tgt": "\n".join(model.entries.tgt),
            "inflections": model.inflections.state(),
            "trust": model.trust,
            "rarity": model.rarity.counts,
            "tgt_words": sorted(model.tgt_words),
        }

    def from_state(self, state: State, languages: LanguagePair) -> Dictionary:
        return Dictionary(
            entries=Bitext(state["src"].split("\n"), state["tgt"].split("\n")),
            inflections=Inflections.from_state(state["inflections"]),
            trust=state["trust"],
            rarity=Rarity(state["rarity"]),
            tgt_words=frozenset(state["tgt_words"]),
        )


PARTS = [DictionaryPart()]
