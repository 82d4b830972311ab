"""What users hold: a system that translates, is tuned and updated, and is saved."""

import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, Generic

import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext, check_same_length
from torch_smt.decode.common_features import Jump
from torch_smt.decode.features import Feature
from torch_smt.decode.settings import SearchSettings
from torch_smt.formats.documents.document import Gap
from torch_smt.formats.languages import find_language
from torch_smt.lm.language_model import LanguageModel
from torch_smt.metrics.translation import Yardstick, checked_references
from torch_smt.order.grammar import BracketingGrammar
from torch_smt.runtime.checkpoint import State, write_checkpoint
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.movable import Movable, moved
from torch_smt.runtime.progress import log
from torch_smt.runtime.provenance import Provenance, text_digest
from torch_smt.runtime.team import working_alone
from torch_smt.systems.engine import LM, Engine, Model, given_lm_digest
from torch_smt.systems.given_lm import languages_for_another
from torch_smt.systems.input_checks import KnownLanguages
from torch_smt.systems.language_pair import MAX_PIECE, LanguagePair
from torch_smt.systems.long_pairs import with_long_pairs_cut
from torch_smt.systems.memory import with_codes
from torch_smt.systems.settings import TUNING_METRICS, TrainSettings
from torch_smt.systems.terms import Terms
from torch_smt.systems.translation import Translation
from torch_smt.systems.tuner import tuned_weights
from torch_smt.text.pipeline.line import Reserve
from torch_smt.text.pipeline.protected import compile_patterns, matches_of
from torch_smt.text.pipeline.tokens import Reserved
from torch_smt.text.vocabulary import Vocabulary, as_lines

TextPairs = Mapping[str, str] | Iterable[tuple[str, str]]

CHANGING = threading.RLock()
"""Held from reading a system's engine to swapping in the next, so that no change is lost. Readers need no lock."""


def _as_bitext(pairs: Bitext | TextPairs) -> Bitext:
    return Bitext.of(pairs.items() if isinstance(pairs, Mapping) else pairs)


def _as_gaps(lines: Iterable[str], contexts: Iterable[str] | None) -> list[Gap]:
    lines = as_lines(lines)
    contexts = [""] * len(lines) if contexts is None else as_lines(contexts)
    check_same_length(lines, contexts, "the text", "its contexts")
    return [Gap(number, line, context) for number, (line, context) in enumerate(zip(lines, contexts), 1)]


class Weights(dict[str, tuple[float, ...]]):
    """A system's weights, as a dict that writes its changes back."""

    def __init__(
        self, values: Mapping[str, tuple[float, ...]], assign: Callable[[Mapping[str, Sequence[float]]], None]
    ) -> None:
        super().__init__(values)
        self._assign = assign

    def update(self, *others: Any, **named: Any) -> None:
        changes = dict(*others, **named)
        self._assign(changes)
        super().update({name: tuple(values) for name, values in changes.items()})

    def __setitem__(self, name: str, values: Sequence[float]) -> None:
        self.update({name: values})

    def __ior__(self, other: Any) -> "Weights":  # type: ignore[override,misc]
        self.update(other)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a plain dict."""
        return dict, (dict(self),)


class Translator(Movable, ABC, Generic[Model]):
    """A trained system: a `PhraseSystem`, `WordSystem` or `LocutionSystem`. Get one from `train` or `load`.

    Whatever you assign to it takes effect at once, and is what `save` writes. A thread that is translating meanwhile
    gets the old system's translations or the new one's.
    """

    def __init__(self, engine: Engine[Model]) -> None:
        self.engine = engine

    def _change(self, **fields: Any) -> None:
        """Swaps in an engine with other fields, unless its features do not fit together."""
        with CHANGING:
            engine = self.engine.changed(**fields)
            _ = engine.log_linear
            self.engine = engine

    def __repr__(self) -> str:
        words = f"src_words={len(self.src_vocabulary)}, tgt_words={len(self.tgt_vocabulary)}"
        return f"{type(self).__name__}({words}, features={list(self.weights)}, device='{self.device}')"

    @property
    def kind(self) -> str:
        """`phrase`, `word` or `locution`."""
        return self.engine.model.kind

    @property
    def device(self) -> torch.device:
        """Where its tables lie."""
        return self.engine.device

    @property
    def language_pair(self) -> LanguagePair:
        return self.engine.languages

    @property
    def pretokenized(self) -> bool:
        """Whether it takes and gives tokenised text."""
        return self.language_pair.src_tokenizer.pretokenized

    @property
    def languages(self) -> tuple[str | None, str | None]:
        """The tags of src and tgt, if the training corpus had them."""
        return self.engine.language_tags

    @property
    def src_vocabulary(self) -> Vocabulary:
        """The `Vocabulary` that numbers the src tokens in its tables."""
        return self.language_pair.src_vocabulary

    @property
    def tgt_vocabulary(self) -> Vocabulary:
        """The `Vocabulary` that numbers the tgt tokens."""
        return self.language_pair.tgt_vocabulary

    @property
    def search(self) -> SearchSettings:
        """Its `SearchSettings`. Assign others to change them."""
        return self.engine.search

    @search.setter
    def search(self, settings: SearchSettings) -> None:
        require(isinstance(settings, SearchSettings), "search must be a SearchSettings")
        self._change(search=settings)

    @property
    def lm(self) -> LanguageModel:
        """Its `LanguageModel`. Another can be assigned, which may have other words."""
        return self.engine.lm

    @lm.setter
    def lm(self, lm: LanguageModel) -> None:
        with CHANGING:
            languages = languages_for_another(self.language_pair, lm)
            self._change(
                lm=moved(lm, self.device),
                languages=languages,
                model=self.engine.model.for_words(languages),
                provenance=self.provenance.plus(data=given_lm_digest(lm)),
            )

    @property
    def word_order(self) -> BracketingGrammar | None:
        """The `BracketingGrammar` that reorders its input, or None."""
        return self.engine.word_order

    @word_order.setter
    def word_order(self, grammar: BracketingGrammar | None) -> None:
        require(isinstance(grammar, BracketingGrammar | None), "word_order must be a BracketingGrammar or None")
        self._change(word_order=moved(grammar, self.device))

    @property
    def provenance(self) -> Provenance:
        """The version, settings, seed and data that made it."""
        return self.engine.provenance

    @provenance.setter
    def provenance(self, provenance: Provenance) -> None:
        self._change(provenance=provenance)

    @property
    def history(self) -> TrainingHistory:
        return self.engine.history

    @history.setter
    def history(self, history: TrainingHistory) -> None:
        self._change(history=history)

    @property
    def weights(self) -> dict[str, tuple[float, ...]]:
        """The weights by feature. To change some, assign to its items, or assign a dict."""
        return Weights(self.engine.log_linear.weights, partial(setattr, self, "weights"))

    @weights.setter
    def weights(self, changes: Mapping[str, Sequence[float]]) -> None:
        with CHANGING:
            self._change(weights=self.engine.log_linear.with_weights(changes).weights)

    def add_feature(self, feature: Feature) -> None:
        """Scores with one more feature, at its initial weights. `tune` then fits them with the others."""
        name = getattr(feature, "name", "")
        require(bool(re.fullmatch(r"\w+", name)), "a feature needs a name of letters, digits and underscores")
        with CHANGING:
            require(name not in self.weights, f"there is a feature named {name!r} already")
            self._change(added=(*self.engine.added, feature))

    def remove_feature(self, name: str) -> None:
        """Stops computing a feature. `tune` then fits the others without it.

        Raises:
            SmtError: if there is none of that name, or it is `lm` or `jump`, which the search needs.
        """
        with CHANGING:
            engine = self.engine
            removable = [other for other in self.weights if other not in (LM, Jump.name)]
            require(name in removable, f"cannot remove {name!r}; these can be: {', '.join(removable)}")
            added = tuple(feature for feature in engine.added if feature.name != name)
            if len(added) < len(engine.added):
                self._change(added=added)
            else:
                self._change(removed=(*engine.removed, name), model=engine.model.without_feature(name))

    def token_ids(self, tokens: Iterable[str], side: str = "tgt") -> Tensor:
        """Returns the ids by which a feature knows these `src` or `tgt` tokens; 1 for an unknown one."""
        require(side in ("src", "tgt"), f"side must be src or tgt, not {side!r}")
        vocabulary = self.src_vocabulary if side == "src" else self.tgt_vocabulary
        return vocabulary.ids(as_lines(tokens)).to(self.device)

    def tree(self, line: str) -> str:
        """Returns each sentence's brackets, on a row. A [straight] node's parts stay, and an ⟨inverted⟩ one's swap."""
        engine = self.engine
        encoded = engine.languages.encode([line], engine.device)
        words = encoded.sentences.words
        forms = iter([token.form for token in encoded.tokens])
        rows = [list(islice(forms, length)) for length in words.lengths.tolist()]
        if engine.word_order is None or not rows:
            return "\n".join(f"[{' '.join(row)}]" for row in rows)
        walls = words.with_values(encoded.sentences.walls)
        ordered = words.with_values(encoded.sentences.ordered)
        chart = engine.word_order.chart(words.padded(), walls.padded(), ordered.padded())
        return "\n".join(chart.brackets(number, row) for number, row in enumerate(rows))

    def reserving(self, terms: TextPairs, protect: Iterable[str]) -> Reserve | None:
        """Returns a function that finds the user's terms and patterns in a line, or None if there are none."""
        entries = _as_bitext(terms)
        patterns = compile_patterns(protect)
        known = Terms(entries, not self.pretokenized) if len(entries) else None

        def reserve(text: str) -> list[Reserved]:
            spans = [Reserved(*span) for span in matches_of(patterns, text)]
            return [*spans, *known.find(text)] if known else spans

        return reserve if known or patterns else None

    def stream(
        self, gaps: Sequence[Gap], count: int, beam: int | None, reserve: Reserve | None, matches: bool = False
    ) -> Iterator[list[Translation]]:
        """Yields each gap's translations as they are made, all by the system as it is now.

        Finding the memory's nearest `matches` takes time, so it must be asked for.
        """
        return self.engine.translations(gaps, count, beam, reserve, matches)

    def translate(
        self,
        lines: Iterable[str],
        *,
        beam: int | None = None,
        terms: TextPairs = (),
        protect: Iterable[str] = (),
        contexts: Iterable[str] | None = None,
    ) -> list[str]:
        """Returns one translation a line, raw or tokenised as the training text was.

        Args:
            beam: in place of `search.beam`.
            terms: src terms and the translations that they must get, as a dict or as pairs.
            protect: regular expressions for more spans that must come through unchanged.
            contexts: each line's `msgctxt`, to choose among its approved translations.
        """
        return self.engine.texts(_as_gaps(lines, contexts), beam, self.reserving(terms, protect))

    def nbest(
        self,
        lines: Iterable[str],
        n: int = 1,
        *,
        beam: int | None = None,
        terms: TextPairs = (),
        protect: Iterable[str] = (),
        contexts: Iterable[str] | None = None,
    ) -> list[list[Translation]]:
        """Returns up to `n` distinct `Translation`s of each line, best first. The rest is as for `translate`."""
        return list(self.stream(_as_gaps(lines, contexts), n, beam, self.reserving(terms, protect), matches=True))

    def remember(self, pairs: Bitext, trusts_all: bool = False) -> None:
        """Adds the approved pairs to the memory alone, and with `trusts_all` the unmarked ones too."""
        with CHANGING:
            self._change(memory=self.engine.memory.plus(pairs, trusts_all))

    def update(self, pairs: Bitext | TextPairs, *, check_inputs: bool = True) -> None:
        """Adds approved pairs, in place and without training again.

        Each src gets its new translation from now on. A phrase system also learns the pairs' words and phrases.

        Args:
            check_inputs: hold the pairs against the system's words, and turn them round if they are the other way.

        Raises:
            SmtError: if no pair has two sides, or they seem shifted, or are in other languages than the system's.
        """
        corpus = _as_bitext(pairs)
        if check_inputs:
            corpus = self.known_languages().checked_pairs(corpus)
        for known, given in zip(self.languages, corpus.languages):
            if known and given:
                require(find_language(known, [given]) == 0, f"the pairs have {given} where the system has {known}")
        corpus = corpus[[row for row, (src, tgt) in enumerate(corpus) if src.strip() and tgt.strip()]]
        require(len(corpus) > 0, "nothing to learn from: no pair has text on both sides")
        tokenizers = self.language_pair.src_tokenizer, self.language_pair.tgt_tokenizer
        sentences = with_long_pairs_cut(corpus if self.pretokenized else with_codes(corpus), MAX_PIECE, tokenizers)
        with CHANGING, working_alone():
            engine = self.engine.model.taught(sentences, self.engine)
            memory = engine.memory.plus(corpus, trusts_all=True)
            provenance = engine.provenance.plus(data=corpus.digests(f"update {memory.generations}"))
            self.engine = engine.changed(memory=memory, provenance=provenance)
        log.info(f"added {len(corpus):,} pairs")

    def known_languages(self) -> KnownLanguages:
        """Returns what its words show of its two languages, to hold an input against."""
        return KnownLanguages.of_system(self.language_pair, self.languages)

    def tune(
        self,
        dev: Bitext,
        *,
        rounds: int = 5,
        metric: str = TUNING_METRICS[0],
        more_references: Iterable[Iterable[str]] = (),
        cache: FilePath | None = None,
        check_inputs: bool = True,
    ) -> float:
        """Fits the weights to a dev set, and returns the BLEU of its finished translations, as `evaluate` would.

        The system must not have learned the dev set. `train` sees to that, but a system does not know its corpus.

        Args:
            rounds: of decoding and fitting. 0 only scores the present weights.
            metric: to aim at `bleu`, `chrf` or `both`.
            more_references: other translations of `dev.src`, each a list of lines. An empty line is no reference.
            cache: a folder that keeps the result for a rerun.
            check_inputs: refuse a dev set that seems swapped, shifted or in another language.

        Raises:
            SmtError: for such a dev set, or if no pair can be tuned on, or a reference has another number of lines.
        """
        require(rounds >= 0, f"rounds must be at least 0, not {rounds}")
        TrainSettings(tuning_metric=metric)
        dev = Bitext.of(dev)
        references = checked_references(dev.src, more_references, "the dev set")
        if check_inputs:
            self.known_languages().check_dev(dev)
        tuned = tuned_weights(self.engine, dev, references, metric, rounds, cache)
        digests = dev.digests("dev")
        for number, lines in enumerate(references, 2):
            digests[f"dev reference {number}"] = text_digest(lines)
        with CHANGING:
            self._change(
                weights={**self.weights, **tuned["weights"]},
                history=replace(self.history, tuning=tuned["curve"]),
                provenance=self.provenance.plus({"tuning_rounds": rounds, "tuning_metric": metric}, digests),
            )
        return self._dev_bleu(dev, references)

    def _dev_bleu(self, dev: Bitext, more_references: Sequence[Sequence[str]]) -> float:
        """Tuning counts the system's own tokens. This scores the text that a user would get."""
        rows = [row for row, (src, tgt) in enumerate(dev) if src.strip() and tgt.strip()]
        others = [[lines[row] for row in rows] for lines in more_references]
        yardstick = Yardstick.of(dev[rows].tgt, others, self.pretokenized, None)
        outputs = yardstick.checked(self.translate(dev[rows].src))
        bleu = yardstick.metrics["BLEU"].corpus_score(outputs, yardstick.references).score
        log.info(f"dev BLEU {bleu:.2f}, by sacrebleu on the translations of {len(rows):,} pairs")
        return float(bleu)

    @abstractmethod
    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """Returns a summary of the system, or of what it knows about a word."""

    def _summary(self, *own_lines: str) -> str:
        engine = self.engine
        lines = [
            f"kind\t{self.kind}",
            f"text\t{'tokenised' if self.pretokenized else 'raw'}",
            f"language model\t{engine.lm.ngrams.starts[-1] - 2:,} n-grams up to order {engine.lm.order}",
            str(engine.provenance),
            f"src words\t{engine.languages.src_tokenizer.describe()}",
            f"tgt words\t{engine.languages.tgt_tokenizer.describe()}",
        ]
        if engine.word_order:
            before, after = engine.word_order.in_order
            lines.append(f"word order\ta grammar takes the pairs in order from {before:.0%} to {after:.0%}")
        else:
            lines.append("word order\tas in the src")
        if engine.memory.lines:
            lines.append(f"memory\t{len(engine.memory):,} approved sources, stored as whole sentences")
        lines.append("weights")
        for name, values in engine.log_linear.weights.items():
            lines.append(f"  {name}\t{' '.join(f'{value:.3f}' for value in values)}")
        return "\n".join([*lines, *own_lines])

    def save(self, path: FilePath) -> None:
        """Writes a checkpoint, atomically."""
        # A word system's tables are there for PyTorch alone to read too.
        write_checkpoint(path, self.kind, self.state(), compressed=self.kind != "word")

    def state(self) -> State:
        return self.engine.state()
