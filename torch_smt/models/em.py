"""Expectation-maximisation of one direction, P(src | tgt) (Brown et al. 1993)."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, TypeVar, overload

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LINK_PLACES, LinkedCorpus
from torch_smt.corpus.passes import PassRunner, Shard
from torch_smt.formats.link_files import Link
from torch_smt.models.base import FLOOR, NULL, AlignmentModel, Emissions, Expectation, ModelCounts
from torch_smt.models.model3 import Model3
from torch_smt.models.scoring import NewPairs, perplexity_of
from torch_smt.models.storage import model_from_state, model_state
from torch_smt.models.translation_table import TranslationTable
from torch_smt.runtime.checkpoint import State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import moved
from torch_smt.runtime.progress import log
from torch_smt.runtime.provenance import Provenance
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.workers import gathered, sum_over_workers
from torch_smt.tensors.groups import add_at
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import IndexedText, Vocabulary, as_lines, count_ids, normalize, split_tokens

M = TypeVar("M", bound=AlignmentModel)
Step = Callable[[PairBatch, Emissions], Any]

SYSTEM_SMOOTHING = 5.0
"""What a system that translates asks for. Without it, a rare tgt word claims all the words of its few sentences."""
_KIND = "EM"


@dataclass(frozen=True)
class Counts:
    """What one E-step over the corpus adds up."""

    pairs: Tensor  # like the translation table's entries
    null: Tensor  # [src words]
    model: ModelCounts


class TrainingText:
    """A corpus in batches whose cells know their entries in the translation table, for passes of any model."""

    def __init__(self, corpus: EncodedCorpus | EncodedBitext, cache: FilePath | None) -> None:
        self.corpus = corpus
        self.device = corpus.device
        self.pairs = corpus.used_pairs() if isinstance(corpus, EncodedCorpus) else corpus
        stages = Stages(cache, self.device, self.pairs.content)
        self.runner: PassRunner[None] = PassRunner(self.pairs, self.device, stages)
        self.runner.prepare(lambda *_: None)
        self.keys = self._all_keys()

    def _all_keys(self) -> Tensor:
        """Returns the keys of the word pairs that share a sentence pair, in any worker's shards."""
        shard_keys = self.runner.each_shard(lambda shard: shard.slotted.keys)
        if self.runner.is_whole:
            return next(shard_keys)
        keys = torch.zeros(1, dtype=torch.long, device=self.device)
        for more in shard_keys:
            keys = torch.cat([keys, more]).unique()
        return torch.cat(gathered(keys, self.device)).unique()

    @property
    def src_words(self) -> float:
        """How many there are, each counted by its pair's weight."""
        lengths = self.pairs.src.lengths.cpu().double()
        return float(lengths.sum() if self.pairs.weights is None else lengths @ self.pairs.weights.double())

    def adopted(self, table: TranslationTable) -> TranslationTable:
        """Returns the table with an entry for each word pair of the corpus. Those that it lacked are very unlikely."""
        if table.words.keys is self.keys:
            return table
        table = moved(table, self.device).renumbered(self.pairs.src_vocabulary, self.pairs.tgt_vocabulary)
        values = table.words.at(self.keys).clamp(min=FLOOR) * (self.keys != 0)
        return replace(table, words=SparseTable(self.keys, values))

    def _sweep(
        self, shard: Shard[None], table: TranslationTable, step: Step, label: str
    ) -> Iterator[tuple[PairBatch, Tensor, Any]]:
        """Yields each batch of the shard, its cells' entries in the table, and what `step` gives for it."""
        entry_of_slot = None
        if not self.runner.is_whole:
            entry_of_slot = torch.searchsorted(self.keys, shard.slotted.keys, out_int32=True)

        def one_step(number: int, pairs: slice) -> tuple[PairBatch, Tensor, Any]:
            batch, slots = shard.slotted.part(number, pairs)
            entries = slots if entry_of_slot is None else entry_of_slot[slots]
            return batch, entries, step(batch, table.emissions(batch, entries))

        return shard.slotted.sweep(one_step, label)

    def expected_counts(self, table: TranslationTable, model: AlignmentModel, e_step: Step | None = None) -> Counts:
        """The E-step over the whole corpus. `e_step` stands in for `model.expect`."""
        table = self.adopted(table)
        counts = Counts(
            pairs=torch.zeros_like(table.words.values, dtype=torch.float64),
            null=torch.zeros_like(table.null, dtype=torch.float64),
            model=ModelCounts(model, self.device),
        )

        def count(shard: Shard[None]) -> None:
            expectation: Expectation
            for batch, entries, expectation in self._sweep(shard, table, e_step or model.expect, model.name):
                links = expectation.links if shard.weight == 1 else shard.weight * expectation.links
                add_at(counts.pairs, entries, links)
                add_at(counts.null, batch.src, shard.weight * expectation.null)
                counts.model.add(expectation, shard.weight)

        list(self.runner.each_shard(count))
        sum_over_workers(counts.pairs, counts.null)
        counts.model.sum_over_workers()
        return counts

    def best_links(self, table: TranslationTable, model: AlignmentModel) -> LinkedCorpus:
        corpus = self.corpus
        assert isinstance(corpus, EncodedCorpus)
        table = self.adopted(table)
        used_rows = corpus.used.nonzero()[:, 0].to(self.device)

        def link_keys(shard: Shard[None]) -> Tensor:
            """Returns each link as a key that sorts by pair, and then by src place."""
            keys = []
            for batch, _, best in self._sweep(shard, table, model.best, "aligning"):
                j, pair = ((best != NULL) & batch.src_mask).nonzero().T
                row = used_rows[self.runner.runs[shard.number].start + batch.rows[pair]]
                keys.append(pair_keys(row, LINK_PLACES.pack(j, best[j, pair])).cpu())
            return torch.cat(keys)

        own_keys = torch.cat([corpus.pairs.rows[:0], *self.runner.each_shard(link_keys)])
        rows, places = split_keys(torch.cat(gathered(own_keys)).sort().values)
        return LinkedCorpus(corpus, Ragged.from_lengths(places.int(), rows.bincount(minlength=len(corpus.pairs))))


@dataclass
class _Passes:
    """The passes of one model, as the `PassRunner` runs, saves and resumes them."""

    text: TrainingText
    table: TranslationTable
    model: AlignmentModel
    smoothing: float

    def start_fertilities(self) -> None:
        """Model 3 cannot climb without tables. The first ones are always smoothed: what starts at 0 stays there."""
        model = self.model
        if isinstance(model, Model3) and model.is_blank:
            counts = self.text.expected_counts(self.table, model, model.count_starter)
            model.smooths = True
            model.maximize(counts.model.tables)
            model.smooths = self.smoothing > 0

    def run_one(self, turn: int) -> None:
        self.start_fertilities()
        counts = self.text.expected_counts(self.table, self.model)
        self.model.maximize(counts.model.tables)
        perplexity = perplexity_of(float(counts.model.log_likelihood), self.text.src_words)
        table = self.table.reestimated(counts.pairs, counts.null, self.smoothing)
        self.table = replace(table, perplexities=(*table.perplexities, (self.model.name, perplexity)))
        log.info(f"{self.model.name}, pass {turn}: perplexity {perplexity:.2f}")

    def state(self) -> State:
        """The keys are left out, since the corpus gives them."""
        table = {**self.table.state(), "keys": self.text.keys[:0]}
        return {"table": table, "tables": self.model.tables, "perplexities": self.table.perplexities}

    def restore(self, state: State) -> None:
        saved = state["table"]
        self.table = replace(
            self.table,
            words=SparseTable(self.text.keys, saved["values"]),
            null=saved["null"],
            tgt_counts=saved["tgt_counts"],
            perplexities=tuple(map(tuple, state["perplexities"])),
            smoothing=self.smoothing,
        )
        self.model.tables.update(state["tables"])


@dataclass(frozen=True)
class TextFacts:
    """What outlives the training text: how it was read, so that new text is read alike, and its words' frequencies."""

    src_tokenizer: Tokenizer
    tgt_tokenizer: Tokenizer
    max_length: int
    src_frequencies: Tensor  # [src words]
    tgt_frequencies: Tensor  # [tgt words]
    is_reordered: bool = False

    @classmethod
    def of(cls, corpus: EncodedCorpus | EncodedBitext) -> "TextFacts":
        pairs = corpus.used_pairs() if isinstance(corpus, EncodedCorpus) else corpus
        tokenizers = corpus.tokenizers if isinstance(corpus, EncodedCorpus) else (Tokenizer(), Tokenizer())
        return cls(
            *tokenizers,
            max_length=pairs.max_length,
            src_frequencies=count_ids(pairs.src.values, len(pairs.src_vocabulary)),
            tgt_frequencies=count_ids(pairs.tgt.values, len(pairs.tgt_vocabulary)),
            is_reordered=isinstance(corpus, EncodedCorpus) and corpus.word_order is not None,
        )

    def state(self) -> State:
        return {**vars(self), "src_tokenizer": self.src_tokenizer.state(), "tgt_tokenizer": self.tgt_tokenizer.state()}

    @classmethod
    def from_state(cls, state: State) -> "TextFacts":
        tokenizers: State = {name: Tokenizer.from_state(state[name]) for name in ("src_tokenizer", "tgt_tokenizer")}
        return cls(**state | tokenizers)


class EM:
    """Trains alignment models in turn, each from the translation table of the one before, and applies the last one.

    In new text, a pair of words that the table lacks has the probability 1e-9, or its share of `smoothing` if that is
    more. So an unknown src word costs every model alike, and only its position can link it. As in training, a pair
    with an empty side or more than the corpus's `max_length` tokens on a side is left out.

    Args:
        corpus: from `encode`.
        table: a `TranslationTable` to start from, under any vocabularies; by default a uniform one.
        smoothing: pseudo-counts for each tgt word, which keep rare words from claiming too much. Above 0, the built-in
            models smooth their own tables too. 0 gives the maximum likelihood estimate; `train` takes 5.
        cache: a folder that keeps each model's last pass, so that a rerun resumes.

    Attributes:
        table: the `TranslationTable` after the last pass.
        models: those that it has trained, in order.
    """

    def __init__(
        self,
        corpus: EncodedCorpus | EncodedBitext | TextFacts,
        table: TranslationTable | None = None,
        *,
        smoothing: float = 0.0,
        cache: FilePath | None = None,
    ) -> None:
        require(0 <= smoothing < math.inf, f"smoothing must be at least 0, not {smoothing}")
        self.smoothing = smoothing
        self._text: TrainingText | None = None
        self._provenance = corpus.provenance if isinstance(corpus, EncodedCorpus) else Provenance()
        self.models: list[AlignmentModel] = []
        if isinstance(corpus, TextFacts) and table is not None:  # all that a checkpoint has of its corpus
            self.facts = corpus
            self.table = table
            return
        if not isinstance(corpus, EncodedCorpus | EncodedBitext):
            raise SmtError("EM takes the corpus that encode gives")
        self._text = TrainingText(corpus, cache)
        pairs = self._text.pairs
        self.table = table or TranslationTable.uniform(self._text.keys, pairs.src_vocabulary, pairs.tgt_vocabulary)
        self.facts = TextFacts.of(corpus)

    def __repr__(self) -> str:
        trained = ", ".join(model.name for model in self.models) or "no model"
        return f"<EM of {trained}, after {len(self.table.perplexities)} passes with smoothing {self.smoothing:g}>"

    @property
    def model(self) -> AlignmentModel | None:
        """The model that was trained last, or None."""
        return self.models[-1] if self.models else None

    @property
    def perplexities(self) -> list[tuple[str, float]]:
        """Each pass's model, with the perplexity of src given tgt at its E-step, which is before its M-step."""
        return list(self.table.perplexities)

    @property
    def provenance(self) -> Provenance:
        """The version, the data, the smoothing, and each model's arguments and passes."""
        return self._provenance.plus(self.table.settings)

    def _last_model(self) -> AlignmentModel:
        require(bool(self.models), "no model has been trained yet")
        return self.models[-1]

    def _training_text(self) -> TrainingText:
        if self._text is None:
            raise SmtError("a checkpoint does not hold the training text: give the encoded corpus to EM.load")
        return self._text

    def train(self, model: M, passes: int) -> M:
        """Trains `model` in place, on the corpus's device, and returns it.

        Raises:
            SmtError: if it is not an `AlignmentModel`, or was trained on another vocabulary.
        """
        require(isinstance(model, AlignmentModel), "EM trains an AlignmentModel, such as Model1()")
        require(passes >= 0, f"passes must be at least 0, not {passes}")
        text = self._training_text()
        model.prepare(text.pairs, self.model)
        model.to(text.device)
        model.smooths = self.smoothing > 0
        described = repr(model)
        start = text.adopted(self.table)
        run = _Passes(text, start, model, self.smoothing)
        try:
            text.runner.run(run, (model, self.smoothing, start.words.values, start.null), passes, run.run_one)
            run.start_fertilities()  # in case there was no pass
        finally:  # after Ctrl-C too, the table is that of the model's last pass
            done = len(run.table.perplexities) - len(start.perplexities)
            history = filter(None, [start.settings.get("em_passes"), f"{done} of {described}"])
            self.table = replace(run.table, settings={"em_smoothing": self.smoothing, "em_passes": "; ".join(history)})
            if model is not self.model:
                self.models.append(model)
        return model

    def tokenize(self, lines: Iterable[str], side: str = "tgt") -> list[str]:
        """Gives lines of the `src` or `tgt` language as the tokens that links count, with spaces between."""
        require(side in ("src", "tgt"), f"side must be src or tgt, not {side!r}")
        tokenizer = self.facts.src_tokenizer if side == "src" else self.facts.tgt_tokenizer
        return [" ".join(split_tokens(normalize(line))) for line in tokenizer.tokenize(as_lines(lines))]

    def new_pairs(self, pairs: Bitext | Iterable[tuple[str, str]], max_length: int | None = None) -> NewPairs:
        """Reads new text as the training text was read."""
        model = self._last_model()
        require(not self.facts.is_reordered, "this EM was trained on a reordered corpus, so it cannot take new text")
        pairs = Bitext.of(pairs)
        src = IndexedText.of(pairs.src, self.facts.src_tokenizer.tokenize)
        tgt = IndexedText.of(pairs.tgt, self.facts.tgt_tokenizer.tokenize)
        return NewPairs.of(model, self.table, src, tgt, max_length or self.facts.max_length)

    def log_likelihoods(self, pairs: Bitext | Iterable[tuple[str, str]]) -> Tensor:
        """Gives [pairs] log P(src | tgt) under the last model, with nan for a pair that is left out.

        Models 3 and 4 sum only over the best alignment that they find and its neighbours, which gives a lower bound.
        """
        return self.new_pairs(pairs).log_likelihoods()

    def perplexity(self, pairs: Bitext | Iterable[tuple[str, str]]) -> float:
        """Gives the perplexity of the src words given the tgt under the last model, which stays as it is.

        Raises:
            SmtError: if no model has been trained, or every pair is left out.
        """
        return self.new_pairs(pairs).perplexity()

    def posteriors(self, pairs: Bitext | Iterable[tuple[str, str]]) -> Tensor:
        """Gives [pairs, src, tgt] the probability of each link under the last model, padded with 0.

        What a src word's row lacks of 1 is the probability that the null word generated it.
        """
        return self.new_pairs(pairs).posteriors()

    @overload
    def align(self) -> LinkedCorpus: ...

    @overload
    def align(self, pairs: Bitext | Iterable[tuple[str, str]]) -> list[list[Link]]: ...

    def align(self, pairs: Bitext | Iterable[tuple[str, str]] | None = None) -> LinkedCorpus | list[list[Link]]:
        """Gives the best alignment of each pair under the last model. Each src word has one link at most.

        Returns:
            For new `pairs`, a list of (src place, tgt place) links for each. Without them, the training corpus as a
            `LinkedCorpus`, whose `tolist` gives such lists.

        Raises:
            SmtError: if no model has been trained.
        """
        if pairs is not None:
            return self.new_pairs(pairs).links()
        return self._training_text().best_links(self.table, self._last_model())

    def save(self, path: FilePath) -> None:
        """Writes the table, the models and the tokenisers to a checkpoint, atomically. The corpus is not in it."""
        state = {
            "src_vocabulary": self.table.src_vocabulary.state(),
            "tgt_vocabulary": self.table.tgt_vocabulary.state(),
            "text": self.facts.state(),
            "smoothing": self.smoothing,
            "table": self.table.state(),
            "table_smoothing": self.table.smoothing,
            "table_settings": self.table.settings,
            "perplexities": self.table.perplexities,
            "models": [model_state(model) for model in self.models],
            "provenance": asdict(self._provenance),
        }
        write_checkpoint(path, _KIND, state)

    @classmethod
    def from_state(cls, state: State, models: Sequence[AlignmentModel] = ()) -> "EM":
        src, tgt = Vocabulary.from_state(state["src_vocabulary"]), Vocabulary.from_state(state["tgt_vocabulary"])
        table = replace(
            TranslationTable.from_state(state["table"], src, tgt),
            perplexities=tuple(map(tuple, state["perplexities"])),
            smoothing=state["table_smoothing"],
            settings=state["table_settings"],
        )
        em = cls(TextFacts.from_state(state["text"]), table, smoothing=state["smoothing"])
        for saved in state["models"]:
            em.models.append(model_from_state(saved, models, "EM.load(models=[...])").to(table.null.device))
        em._provenance = Provenance(**state["provenance"])
        return em

    @classmethod
    def load(
        cls,
        path: FilePath,
        corpus: EncodedCorpus | None = None,
        *,
        models: Sequence[AlignmentModel] = (),
        device: Device = "auto",
        cache: FilePath | None = None,
    ) -> "EM":
        """Reads what `save` wrote. No code in the file runs.

        Args:
            corpus: the encoded training corpus, if training is to go on. The models then lie on its device.
            models: an instance of each class of your own that was trained. A copy of it gets the saved attributes.
            cache: as for `EM`.

        Raises:
            SmtError: if the file is damaged or of another kind, needs a class that was not given, or has other words
                than `corpus`.
        """
        require(corpus is None or isinstance(corpus, EncodedCorpus), "EM.load takes the corpus that encode gives")
        place = resolve_device(device) if corpus is None else corpus.device
        saved = read_checkpoint(path, {_KIND: partial(cls.from_state, models=models)}, place)
        if corpus is None:
            return saved
        same_src = corpus.src_vocabulary.words == saved.table.src_vocabulary.words
        same_tgt = corpus.tgt_vocabulary.words == saved.table.tgt_vocabulary.words
        hint = "to start another corpus from its table, use EM(corpus, EM.load(path).table)"
        require(same_src and same_tgt, f"{path}: was trained on other words; {hint}")
        em = cls(corpus, saved.table, smoothing=saved.smoothing, cache=cache)
        em.models = saved.models
        return em
