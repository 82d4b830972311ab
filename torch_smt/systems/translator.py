"""What all systems share: translating, tuning, weights and saving."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import asdict, replace
from functools import partial
from itertools import islice

import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext, check_same_length
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.decode.features.base import Feature, NgramFeature
from torch_smt.decode.rescoring import CANDIDATES, RESCORING, Rescoring, reranked
from torch_smt.decode.search.beam import Pruning
from torch_smt.decode.search.decoder import Decoder, OptionSource, Sentences
from torch_smt.decode.search.forced import forced_scores
from torch_smt.decode.search.lattice import Derivations
from torch_smt.decode.search.scorer import JUMP
from torch_smt.decode.settings import SearchSettings
from torch_smt.formats.documents.document import Gap
from torch_smt.formats.languages import find_language
from torch_smt.formats.layout import Languages
from torch_smt.lm.language_model import LanguageModel
from torch_smt.metrics.translation import checked_references
from torch_smt.order.grammar import BracketingGrammar
from torch_smt.runtime.checkpoint import State, write_checkpoint
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.fingerprint import fingerprint
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.movable import Movable, moved, moved_off_host
from torch_smt.runtime.parallel import collector_paused, read_ahead
from torch_smt.runtime.progress import log
from torch_smt.runtime.provenance import Provenance, text_digest
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.team import team, working_alone
from torch_smt.runtime.workers import gathered, own
from torch_smt.systems.given_lm import lm_ids
from torch_smt.systems.language_pair import MAX_PIECE, Input, LanguagePair
from torch_smt.systems.memory import TranslationMemory, with_codes
from torch_smt.systems.settings import TUNING_METRICS, TrainSettings
from torch_smt.systems.terms import Terms
from torch_smt.systems.translation import Translation, assemble, by_feature, with_recalled
from torch_smt.systems.tuner import Tuner
from torch_smt.systems.weights import Weights
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.pipeline.line import Reserve
from torch_smt.text.pipeline.protected import compile_patterns, matches_of
from torch_smt.text.pipeline.tokens import Reserved
from torch_smt.text.vocabulary import Vocabulary, as_lines

MAX_NBEST = 10_000
_TRANSLATIONS_PER_STEP = 20_000

Pairs = Mapping[str, str] | Iterable[tuple[str, str]]


def _as_gaps(lines: Iterable[str], contexts: Iterable[str] | None) -> list[Gap]:
    lines = as_lines(lines)
    contexts = [""] * len(lines) if contexts is None else as_lines(contexts)
    check_same_length(lines, contexts, "the text", "its contexts")
    return [Gap(number, *given) for number, given in enumerate(zip(lines, contexts), 1)]


class Translator(Movable, ABC):
    """A trained system: a `PhraseSystem`, `WordSystem` or `LocutionSystem`. Get one from `train` or `load`.

    Attributes:
        search: its `SearchSettings`. Assign others to change them.
        lm: its `LanguageModel`.
        word_order: the `BracketingGrammar` that reorders its input, or None.
        provenance: the version, settings, seed and data that made it.
    """

    kind: str
    _pruning = Pruning()

    def _assemble(
        self,
        languages: LanguagePair,
        lm: LanguageModel,
        options: OptionSource,
        features: Sequence[Feature],
        lm_weight: float,
        jump: float,
    ) -> None:
        self.language_pair, self.lm, self._options = languages.ready(lm), lm, options
        self._fluency = NgramFeature(lm.ngrams, lm_weight, ids=lm_ids(lm, languages))
        self._features = [self._fluency, *features]
        initial = [weight for feature in self._features for weight in feature.initial_weights]
        self._weights = torch.tensor([*initial, jump], device=self.device)
        self.word_order: BracketingGrammar | None = None
        self._rescoring: Rescoring | None = None
        self._added: list[str] = []
        self._removed: list[str] = []
        self._codes: Languages = None, None
        self._memory = TranslationMemory()
        self.search, self.history, self.provenance = SearchSettings(), TrainingHistory(), Provenance(version="")

    def _record(self, corpus: EncodedCorpus, history: TrainingHistory, **settings: object) -> None:
        """Notes what the system was made from."""
        own = self.lm.provenance.data == corpus.provenance.data
        given = {} if own else {"language model": f"given, sha256 {fingerprint(self.lm.ngrams, self.lm.vocabulary)}"}
        settings = {**{name: value for name, value in self.lm.provenance.settings.items() if own}, **settings}
        self.word_order = corpus.word_order
        self._codes, self.history, self.provenance = (
            corpus.lines.languages,
            history,
            corpus.provenance.plus(settings, given),
        )

    @property
    def device(self) -> torch.device:
        """Where its tables lie."""
        return self.lm.device

    @property
    def pretokenized(self) -> bool:
        """Whether it takes and gives tokenised text."""
        return self.language_pair.src_tokenizer.pretokenized

    @property
    def languages(self) -> tuple[str | None, str | None]:
        """The codes of src and tgt, if the training corpus had them."""
        return self._codes

    @property
    def src_vocabulary(self) -> Vocabulary:
        """The `Vocabulary` that numbers the src tokens in its tables."""
        return self.language_pair.src_vocabulary

    @property
    def tgt_vocabulary(self) -> Vocabulary:
        """Likewise for tgt."""
        return self.language_pair.tgt_vocabulary

    @property
    def _widths(self) -> dict[str, int]:
        widths = {feature.name: len(feature.initial_weights) for feature in self._features} | {JUMP: 1}
        return widths | ({RESCORING: len(self._rescoring.weights)} if self._rescoring else {})

    @property
    def weights(self) -> dict[str, tuple[float, ...]]:
        """By feature. To change some, assign to its items, or assign a dict."""
        values = self._weights.tolist() + (self._rescoring.weights.tolist() if self._rescoring else [])
        return Weights(by_feature(values, self._widths), partial(setattr, self, "weights"))

    @weights.setter
    def weights(self, changes: Mapping[str, Sequence[float]]) -> None:
        for name, values in changes.items():
            require(name in self._widths, f"no feature is named {name!r}; there are {', '.join(self._widths)}")
            fits = isinstance(values, Sized) and len(values) == self._widths[name]
            require(fits, f"the feature {name!r} takes a list of {self._widths[name]} weight(s)")
            require(all(map(math.isfinite, values)), f"the weights of {name!r} must be finite")
        merged = {**self.weights, **changes}
        if self._rescoring:
            self._rescoring = replace(self._rescoring, weights=self._weights.new_tensor(merged.pop(RESCORING)))
        self._weights = torch.tensor(
            [float(value) for values in merged.values() for value in values], device=self.device
        )

    def add_feature(self, feature: Feature) -> None:
        """Score with one more feature, at its initial weights. `tune` then fits them with the others."""
        name = getattr(feature, "name", "")
        require(bool(re.fullmatch(r"\w+", name)), "a feature needs a name of letters, digits and underscores")
        require(name not in self._widths, f"there is a feature named {name!r} already")
        self._features.append(feature)
        self._added.append(name)
        self._weights = torch.cat(
            [self._weights[:-1], self._weights.new_tensor(feature.initial_weights), self._weights[-1:]]
        )

    def remove_feature(self, name: str) -> None:
        """Stop computing a feature. `tune` then fits the others without it.

        Raises:
            SmtError: if there is none of that name, or it is `lm` or `jump`, which the search needs.
        """
        removable = [other for other in self._widths if other not in (self._fluency.name, JUMP)]
        require(name in removable, f"cannot remove {name!r}; these can be: {', '.join(removable)}")
        kept = {other: weights for other, weights in self.weights.items() if other != name}
        self._features = [feature for feature in self._features if feature.name != name]
        self._rescoring = self._rescoring if RESCORING in kept else None
        self.weights = kept
        if name in self._added:
            self._added.remove(name)
        else:
            self._removed.append(name)

    def token_ids(self, tokens: Iterable[str], side: str = "tgt") -> Tensor:
        """The ids by which a feature knows these `src` or `tgt` tokens; 1 for one that the system has not seen."""
        require(side in ("src", "tgt"), f"side must be src or tgt, not {side!r}")
        vocabulary = self.src_vocabulary if side == "src" else self.tgt_vocabulary
        return vocabulary.ids(as_lines(tokens)).to(self.device)

    def decoder(self, beam: int | None = None) -> Decoder:
        settings = self.search if beam is None else replace(self.search, beam=beam)
        return Decoder(self._options, self._features, self._weights, settings, pruning=self._pruning)

    def _decode(self, sentences: Sentences, count: int, beam: int | None) -> Derivations:
        if not self._rescoring:
            return self._arranged(self.decoder(beam).decode(sentences, count), self._weights)
        candidates = self._candidates(sentences, count, beam)
        return reranked(candidates, self._rescoring.values(sentences.words, candidates), self._rescoring.weights, count)

    def _arranged(self, derivations: Derivations, weights: Tensor) -> Derivations:
        """What a kind of system does to the search's output."""
        return derivations

    def _candidates(self, sentences: Sentences, count: int = 1, beam: int | None = None) -> Derivations:
        decoder = self.decoder(beam)
        return (
            replace(decoder, spare_paths=2).decode(sentences, CANDIDATES)
            if count < CANDIDATES
            else decoder.decode(sentences, count)
        )

    def _prepared(self, encoded: Input) -> Input:
        """What a kind of system does to its input before the search."""
        if self.word_order is None:
            return encoded
        sentences = encoded.sentences
        order = self.word_order.positions(sentences.words, sentences.walls, sentences.ordered).argsort()
        return replace(encoded, sentences=sentences.reordered(order), order=order)

    def tree(self, line: str) -> str:
        """Each sentence's brackets, on a row. The parts of a [straight] node stay, and of an ⟨inverted⟩ one swap."""
        encoded = self.language_pair.encode([line], self.device)
        sentences, forms = encoded.sentences, iter([token.form for token in encoded.tokens])
        rows = [list(islice(forms, length)) for length in sentences.words.lengths.tolist()]
        if self.word_order is None or not rows:
            return "\n".join(f"[{' '.join(row)}]" for row in rows)
        columns = (
            sentences.words.with_values(column).padded()
            for column in (sentences.words.values, sentences.walls, sentences.ordered)
        )
        chart = self.word_order.chart(*columns)
        return "\n".join(chart.brackets(number, row) for number, row in enumerate(rows))

    def reserving(self, terms: Pairs, protect: Iterable[str]) -> Reserve | None:
        """Internal."""
        entries, patterns = Bitext.of(terms.items() if isinstance(terms, Mapping) else terms), compile_patterns(protect)
        known = Terms(entries, not self.pretokenized) if len(entries) else None

        def reserve(text: str) -> list[Reserved]:
            return [*(Reserved(*span) for span in matches_of(patterns, text)), *(known.find(text) if known else ())]

        return reserve if known or patterns else None

    def _searched(
        self, lines: Iterable[str], count: int, beam: int | None, reserve: Reserve | None
    ) -> Iterator[list[Translation]]:
        """Under torchrun each worker takes every so many lines, from text to text."""
        require(1 <= count <= MAX_NBEST, f"the n-best size must be from 1 to {MAX_NBEST}, not {count}")
        self.decoder(beam)  # a bad beam is refused even with no lines
        lines, size = as_lines(lines), max(1, _TRANSLATIONS_PER_STEP // count) * team.size
        steps = [own(lines[start : start + size]) for start in range(0, len(lines), size)]
        inputs: Iterator[Input] = map(
            partial(self.language_pair.encode, device=torch.device("cpu"), reserve=reserve), steps
        )
        inputs = read_ahead(inputs) if len(steps) > 1 and self.device.type != "cpu" else inputs
        for _ in steps:
            with working_alone(), collector_paused():
                encoded = next(inputs)
                encoded = self._prepared(replace(encoded, sentences=moved_off_host(encoded.sentences, self.device)))
                derivations = self._decode(encoded.sentences, count, beam)
                derivations = derivations if derivations.scores.is_cpu else moved(derivations, "cpu")
                translations = assemble(derivations, encoded, count, self.language_pair, self._widths)
            shares = gathered(translations)
            yield from (share[place] for place in range(len(shares[0])) for share in shares if place < len(share))

    def stream(
        self, gaps: Sequence[Gap], count: int, beam: int | None, reserve: Reserve | None
    ) -> Iterator[list[Translation]]:
        """Internal."""
        for gap, found in zip(gaps, self._searched([gap.text for gap in gaps], count, beam, reserve), strict=True):
            recalled = self._memory.recall(gap) if self._memory.lines else None
            # The user's terms and patterns outrank the memory.
            spans = reserve(gap.text) if recalled and reserve else ()
            if recalled and all(
                (span.translation or gap.text[span.start : span.end]) in recalled.text for span in spans
            ):
                found = with_recalled(found, recalled, self.language_pair)[:count]
            yield found

    def translate(
        self,
        lines: Iterable[str],
        *,
        beam: int | None = None,
        terms: Pairs = (),
        protect: Iterable[str] = (),
        contexts: Iterable[str] | None = None,
    ) -> list[str]:
        """One translation a line, raw or tokenised as the training text was.

        Args:
            beam: in place of `search.beam`.
            terms: src terms and the translations that they must get, as a dict or as pairs.
            protect: regular expressions for more spans that must come through unchanged.
            contexts: each line's `msgctxt`, to choose among its approved translations.
        """
        return [
            best.text for best, *_ in self.stream(_as_gaps(lines, contexts), 1, beam, self.reserving(terms, protect))
        ]

    def nbest(
        self,
        lines: Iterable[str],
        n: int = 1,
        *,
        beam: int | None = None,
        terms: Pairs = (),
        protect: Iterable[str] = (),
        contexts: Iterable[str] | None = None,
    ) -> list[list[Translation]]:
        """For each line, up to `n` distinct `Translation`s, best first. The other arguments are as for `translate`."""
        return list(self.stream(_as_gaps(lines, contexts), n, beam, self.reserving(terms, protect)))

    def remember(self, pairs: Bitext, trusts_all: bool = False) -> None:
        """Internal."""
        self._memory = self._memory.plus(pairs, trusts_all)

    def _added_features(self) -> list[Feature]:
        return [feature for feature in self._features if feature.name in self._added]

    def _learn(self, pairs: Bitext) -> None:
        log.warning(f"a {self.kind} system only remembers whole pairs; a phrase system would learn their parts too")

    def update(self, pairs: Bitext | Pairs) -> None:
        """Adds approved pairs, in place and without training again.

        Each src gets its new translation from now on. A phrase system also learns the pairs' words and phrases.

        Raises:
            SmtError: if no pair has two sides, or they are in other languages than the system's.
        """
        corpus = Bitext.of(pairs.items() if isinstance(pairs, Mapping) else pairs)
        for known, given in zip(self.languages, corpus.languages):
            require(
                not (known and given) or find_language(known, [given]) == 0,
                f"the pairs have {given} where the system has {known}",
            )
        corpus = corpus[[row for row, pair in enumerate(corpus) if all(side.strip() for side in pair)]]
        require(len(corpus) > 0, "nothing to learn from: no pair has text on both sides")
        with working_alone():
            self._learn(corpus if self.pretokenized else with_codes(corpus))
        self.remember(corpus, trusts_all=True)
        self.provenance = self.provenance.plus(data=corpus.digests(f"update {self._memory.generations}"))
        log.info(f"added {len(corpus):,} pairs")

    def usable_pairs(
        self, corpus: Bitext, more_references: Sequence[Sequence[str]] = (), whole: bool = False
    ) -> tuple[list[int], Input]:
        """Internal. The pairs with words on both sides, if `whole` in one sentence, and those encoded."""
        references = [corpus.tgt, *more_references]
        encoded = self.language_pair.encode(corpus.src, self.device, references)
        lengths = encoded.references[0].lengths.cpu()
        fits = (encoded.pieces == 1) & (lengths <= 2 * MAX_PIECE) if whole else encoded.pieces > 0
        rows = (fits & (lengths > 0)).nonzero()[:, 0].tolist()
        if len(rows) == len(corpus):
            return rows, self._prepared(encoded)
        return rows, self._prepared(
            self.language_pair.encode(
                corpus[rows].src, self.device, [[lines[row] for row in rows] for lines in references]
            )
        )

    def tune(
        self,
        dev: Bitext,
        *,
        rounds: int = 5,
        metric: str = TUNING_METRICS[0],
        more_references: Iterable[Iterable[str]] = (),
        cache: FilePath | None = None,
    ) -> float:
        """Fits the weights to a dev set, and returns its BLEU over the system's own tokens.

        Args:
            rounds: of decoding and fitting. 0 only scores the present weights.
            metric: to aim at `bleu`, `chrf` or `both`.
            more_references: other translations of `dev.src`, each a list of lines. An empty line is no reference.
            cache: a folder that keeps the result for a rerun.

        Raises:
            SmtError: if no pair can be tuned on, or a reference has another number of lines.
        """
        require(rounds >= 0, f"rounds must be at least 0, not {rounds}")
        TrainSettings(tuning_metric=metric)
        dev = Bitext.of(dev)
        others = checked_references(dev.src, more_references, "the dev set")

        def fit() -> State:
            rows, encoded = self.usable_pairs(dev, others)
            require(bool(rows), "the dev set has no pair with words on both sides")
            columns = [name for name, width in self._widths.items() for _ in range(width)][: len(self._weights)]
            tuner = Tuner(self.decoder(), self._arranged, self._rescoring, encoded, columns)
            return tuner.fit(self.language_pair, metric, rounds)

        stages = Stages(
            cache, self.device, self.language_pair.state(), self.word_order, self.decoder(), self._rescoring
        )
        tuned = stages.run_together("weights", (list(dev), others, rounds, metric), fit)
        if self._rescoring:
            self._rescoring = replace(self._rescoring, weights=tuned["rescoring"])
        digests = {f"dev reference {number}": text_digest(lines) for number, lines in enumerate(others, 2)}
        self._weights, self.history = tuned["weights"], replace(self.history, tuning=tuned["curve"])
        self.provenance = self.provenance.plus(
            {"tuning_rounds": rounds, "tuning_metric": metric}, dev.digests("dev") | digests
        )
        if rounds and not tuned["best"] and not self._rescoring:
            log.warning("tuning found no gain on the dev set: the weights are as they were")
        return float(tuned["bleu"])

    def reference_scores(self, sentences: Sentences, references: Ragged) -> Tensor:
        """Internal. The model's score of each reference at its best alignment; -inf if it cannot be produced."""
        return forced_scores(self.decoder(), sentences, references)

    @abstractmethod
    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """A summary of the system, or of what it knows about a word."""

    def _summary(self) -> list[str]:
        weights = [f"  {name}\t{' '.join(f'{value:.3f}' for value in values)}" for name, values in self.weights.items()]
        return [
            f"kind\t{self.kind}",
            f"text\t{'tokenised' if self.pretokenized else 'raw'}",
            f"language model\t{self.lm.ngrams.starts[-1] - 2:,} n-grams up to order {self.lm.order}",
            str(self.provenance),
            *self._choices(),
            *([f"memory\t{len(self._memory):,} approved sources"] if self._memory.lines else []),
            "weights",
            *weights,
        ]

    def _choices(self) -> list[str]:
        shares = " to ".join(f"{share:.0%}" for share in self.word_order.in_order) if self.word_order else ""
        return [
            f"src words\t{self.language_pair.src_tokenizer.describe()}",
            f"tgt words\t{self.language_pair.tgt_tokenizer.describe()}",
            f"word order\t{f'a grammar takes the pairs in order from {shares}' if shares else 'as in the src'}",
        ]

    @abstractmethod
    def _model_state(self) -> State: ...

    def save(self, path: FilePath) -> None:
        """Writes a checkpoint, atomically."""
        write_checkpoint(path, self.kind, self.state())

    def state(self) -> State:
        weights = dict(self.weights)
        state = {
            "added": {name: weights.pop(name) for name in self._added},
            "weights": weights,
            "removed": self._removed,
            "ngrams": self.lm.ngrams.state(),
            "lm_vocabulary": None if self._fluency.ids is None else self.lm.vocabulary.state(),
            "search": asdict(self.search),
            "training": asdict(self.history),
            "provenance": asdict(self.provenance),
            "language_codes": self._codes,
            "memory": self._memory.state() if self._memory.lines else None,
            "word_order": self.word_order.state() if self.word_order else None,
        }
        return {**self.language_pair.state(), **state, **self._model_state()}

    def _restore(self, state: State) -> None:
        for name in state["removed"]:
            self.remove_feature(name)
        self.weights, self.search = state["weights"], SearchSettings(**state["search"])
        self.history, self.provenance = TrainingHistory(**state["training"]), Provenance(**state["provenance"])
        self.word_order = BracketingGrammar.from_state(state["word_order"]) if state["word_order"] else None
        self._memory = TranslationMemory.from_state(state["memory"])
        self._codes = state["language_codes"][0], state["language_codes"][1]
