"""All that a system is at one moment. An engine never changes: a system swaps in a new one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, TypeVar

import torch

from torch_smt.checks.anchors import Anchors
from torch_smt.checks.negation import Negation
from torch_smt.checks.problems import PairChecks
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.decode.common_features import Jump, NgramFeature
from torch_smt.decode.derivations import Derivations
from torch_smt.decode.features import Feature, with_checks
from torch_smt.decode.log_linear import CANDIDATES, AnyFeature, LogLinearModel, reranked
from torch_smt.decode.search.beam import Pruning
from torch_smt.decode.search.decoder import Decoder, OptionSource, Sentences
from torch_smt.decode.search.forced import forced_scores
from torch_smt.decode.settings import SearchSettings
from torch_smt.formats.documents.document import Gap
from torch_smt.formats.pair import Languages
from torch_smt.lm.language_model import LanguageModel
from torch_smt.order.grammar import BracketingGrammar
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import job_of
from torch_smt.runtime.errors import require
from torch_smt.runtime.fingerprint import fingerprint
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.movable import moved, moved_off_host
from torch_smt.runtime.parallel import collector_paused, read_ahead
from torch_smt.runtime.progress import log
from torch_smt.runtime.provenance import Provenance
from torch_smt.runtime.team import team, working_alone
from torch_smt.runtime.workers import gathered, own
from torch_smt.systems.finishing import Finisher, with_recalled
from torch_smt.systems.given_lm import has_same_ids, languages_with, lm_ids
from torch_smt.systems.language_pair import MAX_PIECE, Input, LanguagePair
from torch_smt.systems.memory import TranslationMemory
from torch_smt.systems.recalling import Recaller
from torch_smt.systems.translation import Translation
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.pipeline.line import Reserve

LM = "lm"
"""The name of the language model's feature."""
MAX_NBEST = 10_000
FEW_SPARE_PATHS = 2
"""For lists that only a program chooses among, where a few translations too few do no harm."""
_TRANSLATIONS_PER_STEP = 20_000
_LEAST_WORK_FOR_KERNELS = 32_000
"""This is a thousand words at the usual beam, or a language model of some 9,000 words of text."""


class TranslationModel(ABC):
    """What sets a kind of system apart: its options and its features. It never changes."""

    kind: ClassVar[str]

    @property
    @abstractmethod
    def options(self) -> OptionSource: ...

    @property
    @abstractmethod
    def lm_weight(self) -> float:
        """The language model's weight before tuning."""

    @abstractmethod
    def features(self) -> list[AnyFeature]:
        """Returns all its features but the language model. One of them is a `Jump`."""

    @abstractmethod
    def state(self) -> State: ...

    def users_objects(self) -> list[object]:
        """Returns what it holds that may be of a user's own class, whose code `state` does not show."""
        return []

    def for_words(self, languages: LanguagePair) -> "TranslationModel":
        """Returns the model for a tgt vocabulary that has more words at its end."""
        return self

    def without_feature(self, name: str) -> "TranslationModel":
        """Returns the model without the data that only this feature needs."""
        return self

    def learned_checks(self) -> tuple[Anchors, Negation]:
        """Returns what it knows of names, numbers and negation."""
        return Anchors(), Negation()

    def pruning(self, log_linear: LogLinearModel) -> Pruning:
        return Pruning()

    def prepared(self, encoded: Input, engine: "Engine[Any]") -> Input:
        """Returns the input as the search is to see it."""
        return encoded

    def arranged(self, derivations: Derivations, fluency: NgramFeature, log_linear: LogLinearModel) -> Derivations:
        """Returns the search's output as the system gives it."""
        return derivations

    def taught(self, pairs: Bitext, engine: "Engine[Any]") -> "Engine[Any]":
        """Returns the engine once it has learned the words and phrases of some approved pairs."""
        log.info(f"a {self.kind} system only remembers whole pairs; a phrase system would learn their parts too")
        return engine

    def reference_scores(self, sentences: Sentences, references: Ragged, engine: "Engine[Any]") -> torch.Tensor:
        """Returns the search's score of each reference at its best alignment, or -inf if it cannot be produced."""
        return forced_scores(engine.decoder(), sentences, references)


Model = TypeVar("Model", bound=TranslationModel)
Result = TypeVar("Result")


def given_lm_digest(lm: LanguageModel) -> dict[str, str]:
    """Returns the provenance of a language model that was not made from the system's corpus."""
    return {"language model": f"given, sha256 {fingerprint(lm.ngrams, lm.vocabulary)}"}


@dataclass(frozen=True, eq=False)
class Engine(Generic[Model]):
    """The features, and all else that is derived, are made anew for each engine. So none can be out of date."""

    languages: LanguagePair
    lm: LanguageModel
    model: Model
    search: SearchSettings = field(default_factory=SearchSettings)
    weights: Mapping[str, Sequence[float]] = field(default_factory=dict)  # a feature not named has its initial ones
    added: tuple[Feature, ...] = ()  # the user's own features
    removed: tuple[str, ...] = ()  # the features and parts that the user has switched off
    word_order: BracketingGrammar | None = None
    memory: TranslationMemory = field(default_factory=TranslationMemory)
    language_tags: Languages = (None, None)
    history: TrainingHistory = field(default_factory=TrainingHistory)
    provenance: Provenance = field(default_factory=lambda: Provenance(version=""))

    @classmethod
    def of_corpus(
        cls, corpus: EncodedCorpus, lm: LanguageModel, model: Model, arguments: Mapping[str, Any]
    ) -> "Engine[Model]":
        """Returns the engine of models that were made from that corpus, by stages with those arguments."""
        languages = languages_with(corpus, lm)
        if lm.provenance.data == corpus.provenance.data:
            provenance = corpus.provenance.plus({**lm.provenance.settings, **arguments})
        else:
            provenance = corpus.provenance.plus(arguments, given_lm_digest(lm))
        return cls(
            languages=languages,
            lm=lm,
            model=model.for_words(languages),  # type: ignore[arg-type]
            word_order=corpus.word_order,
            language_tags=corpus.lines.languages,
            provenance=provenance,
        )

    @property
    def device(self) -> torch.device:
        return self.lm.device

    @cached_property
    def fluency(self) -> NgramFeature:
        return NgramFeature(LM, self.lm.ngrams, self.model.lm_weight, lm_ids(self.lm, self.languages))

    @cached_property
    def log_linear(self) -> LogLinearModel:
        """The language model stands first, and the user's features just before the jump."""
        built_in = [feature for feature in self.model.features() if feature.name not in self.removed]
        jumps = [feature for feature in built_in if isinstance(feature, Jump)]
        others = [feature for feature in built_in if not isinstance(feature, Jump)]
        model = LogLinearModel.of([self.fluency, *others, *map(with_checks, self.added), *jumps], self.device)
        return model.with_weights({name: values for name, values in self.weights.items() if name in model.weights})

    @cached_property
    def checks(self) -> PairChecks:
        syntaxes = self.languages.src_tokenizer.syntax, self.languages.tgt_tokenizer.syntax
        return PairChecks(*self.model.learned_checks(), *syntaxes)

    @cached_property
    def _finisher(self) -> Finisher:
        return Finisher(self.languages, self.checks, self.log_linear.widths)

    def changed(self, **fields: Any) -> "Engine[Model]":
        """Returns an engine with other fields. The features that it still has keep their weights."""
        return replace(self, **{"weights": self.log_linear.weights, **fields})

    def decoder(self, beam: int | None = None) -> Decoder:
        settings = self.search if beam is None else replace(self.search, beam=beam)
        return Decoder(self.model.options, self.log_linear, settings, self.model.pruning(self.log_linear))

    def job(self, sentences: Sentences, beam: int | None = None) -> AbstractContextManager[None]:
        """Chooses whether work on those sentences uses the fused CPU loops.

        The model's size counts as work too: a program that holds a large one will ask it again and again.
        """
        hypotheses = len(sentences.words.values) * (beam or self.search.beam)
        return job_of(hypotheses + self.lm.ngrams.size, _LEAST_WORK_FOR_KERNELS)

    def prepared(self, encoded: Input) -> Input:
        """Returns the input as the search is to see it: in the tgt's word order, and with guesses at unknown words."""
        if self.word_order is not None:
            sentences = encoded.sentences
            order = self.word_order.positions(sentences.words, sentences.walls, sentences.ordered).argsort()
            encoded = replace(encoded, sentences=sentences.reordered(order), order=order)
        with self.job(encoded.sentences):
            return self.model.prepared(encoded, self)

    def decode(self, sentences: Sentences, count: int, beam: int | None = None) -> Derivations:
        """Returns up to `count` translations of each sentence, after the second pass if there is one."""
        model = self.log_linear
        decoder = self.decoder(beam)
        with self.job(sentences, beam):
            if not model.second_pass:
                return self.model.arranged(decoder.decode(sentences, count), self.fluency, model)
            if count < CANDIDATES:
                decoder = replace(decoder, spare_paths=FEW_SPARE_PATHS)
            candidates = decoder.decode(sentences, max(count, CANDIDATES))
        values = model.second_pass_values(sentences.words, candidates)
        return reranked(candidates, values, model.second_pass_vector, count)

    def _finished(
        self, gaps: Sequence[Gap], encoded: Input, derivations: Derivations, count: int, reserve: Reserve | None
    ) -> list[list[Translation]]:
        """Writes out the search's translations. Approved wording comes first: the whole line's, or else its parts'."""
        finisher = self._finisher
        lines = [gap.text for gap in gaps]
        if not self.memory.lines:
            return finisher.translations(lines, encoded, derivations, count, [()] * len(gaps))
        recaller = Recaller(self.memory, self.languages.src_tokenizer.numbers, reserve)
        wholes = list(map(recaller.whole, gaps))
        has_sentences = self.languages.writer is not None
        parts = [
            recaller.parts(gap, line) if has_sentences and not whole else []
            for gap, line, whole in zip(gaps, encoded.lines, wholes)
        ]
        lists = finisher.translations(lines, encoded, derivations, count, parts)
        return [
            with_recalled(found, whole, self.languages)[:count] if whole else found
            for found, whole in zip(lists, wholes)
        ]

    def _searched(
        self,
        gaps: Sequence[Gap],
        count: int,
        beam: int | None,
        reserve: Reserve | None,
        finish: Callable[[Sequence[Gap], Input, Derivations], list[Result]],
    ) -> Iterator[Result]:
        """Yields what `finish` makes of each line. Under torchrun each worker takes a share, from text to text."""
        self.decoder(beam)  # a bad beam is refused even with no lines
        size = max(1, _TRANSLATIONS_PER_STEP // count) * team.size
        steps = [own(gaps[start : start + size]) for start in range(0, len(gaps), size)]
        host = torch.device("cpu")
        inputs: Iterator[Input] = (
            self.languages.encode([gap.text for gap in step], host, reserve=reserve) for step in steps
        )
        if len(steps) > 1 and self.device.type != "cpu":
            inputs = read_ahead(inputs)
        for step in steps:
            with working_alone(), collector_paused():
                encoded = next(inputs)
                encoded = self.prepared(replace(encoded, sentences=moved_off_host(encoded.sentences, self.device)))
                derivations = self.decode(encoded.sentences, count, beam)
                if self.device.type != "cpu":
                    derivations = moved(derivations, "cpu")
                results = finish(step, encoded, derivations)
                del encoded  # or the collector's first act would be to search all its tokens
            shares = gathered(results)
            for place in range(len(shares[0])):
                yield from (share[place] for share in shares if place < len(share))

    def translations(
        self, gaps: Sequence[Gap], count: int, beam: int | None, reserve: Reserve | None, matches: bool
    ) -> Iterator[list[Translation]]:
        """Yields up to `count` translations for each gap, and with `matches` gives each the memory's nearest match."""
        require(1 <= count <= MAX_NBEST, f"the n-best size must be from 1 to {MAX_NBEST}, not {count}")
        finish = partial(self._finished, count=count, reserve=reserve)
        for gap, found in zip(gaps, self._searched(gaps, count, beam, reserve, finish), strict=True):
            match = self.memory.nearest(gap) if matches and self.memory.lines else None
            yield [replace(translation, match=match) for translation in found] if match else found

    def texts(self, gaps: Sequence[Gap], beam: int | None, reserve: Reserve | None) -> list[str]:
        """Returns the text of each gap's best translation. That is quicker, since it needs no links and no checks."""
        if self.memory.lines:
            return [best.text for (best,) in self.translations(gaps, 1, beam, reserve, matches=False)]

        def finish(step: Sequence[Gap], encoded: Input, derivations: Derivations) -> list[str]:
            return self._finisher.texts([gap.text for gap in step], encoded, derivations)

        return list(self._searched(gaps, 1, beam, reserve, finish))

    def usable_pairs(
        self, corpus: Bitext, more_references: Sequence[Sequence[str]] = (), whole: bool = False
    ) -> tuple[list[int], Input]:
        """Returns the rows that have words on both sides, and their input. With `whole`, only those of one sentence."""
        references = [corpus.tgt, *more_references]
        encoded = self.languages.encode(corpus.src, self.device, references)
        tgt_lengths = encoded.references[0].lengths.cpu()
        is_usable = (encoded.pieces > 0) & (tgt_lengths > 0)
        if whole:
            is_usable &= (encoded.pieces == 1) & (tgt_lengths <= 2 * MAX_PIECE)
        rows = is_usable.nonzero()[:, 0].tolist()
        if len(rows) < len(corpus):
            references = [[lines[row] for row in rows] for lines in references]
            encoded = self.languages.encode(corpus[rows].src, self.device, references)
        return rows, self.prepared(encoded)

    def state(self) -> State:
        weights = dict(self.log_linear.weights)
        added = {feature.name: weights.pop(feature.name) for feature in self.added}
        has_own_words = not has_same_ids(self.lm, self.languages.tgt_vocabulary)
        return {
            **self.languages.state(),
            **self.model.state(),
            "ngrams": self.lm.ngrams.state(),
            "lm_vocabulary": self.lm.vocabulary.state() if has_own_words else None,
            "search": asdict(self.search),
            "weights": weights,
            "added": added,
            "removed": self.removed,
            "word_order": self.word_order.state() if self.word_order else None,
            "memory": self.memory.state() if self.memory.lines else None,
            "language_codes": self.language_tags,
            "training": asdict(self.history),
            "provenance": asdict(self.provenance),
        }

    @classmethod
    def from_state(cls, state: State, languages: LanguagePair, model: Model) -> "Engine[Model]":
        """Returns the engine without the user's own features, whose code no checkpoint holds."""
        src_tag, tgt_tag = state["language_codes"]
        engine = cls(
            languages=languages,
            lm=LanguageModel.from_state(state),
            model=model,
            search=SearchSettings(**state["search"]),
            weights=state["weights"],
            removed=tuple(state["removed"]),
            word_order=BracketingGrammar.from_state(state["word_order"]) if state["word_order"] else None,
            memory=TranslationMemory.from_state(state["memory"]),
            language_tags=(src_tag, tgt_tag),
            history=TrainingHistory(**state["training"]),
            provenance=Provenance(**state["provenance"]),
        )
        require(
            engine.log_linear.weights.keys() >= state["weights"].keys(), "it has weights for features that it lacks"
        )
        return engine
