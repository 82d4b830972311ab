"""Decoding any number of sentences: batch them by length, gather their options, search, and restore the order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import torch
from torch import Tensor

from torch_smt.decode.constraints import Constraint, keeps_protected_spans, with_copies
from torch_smt.decode.derivations import Derivations
from torch_smt.decode.log_linear import LogLinearModel
from torch_smt.decode.options import Guesses, Options, Shape, Source
from torch_smt.decode.search.beam import BeamSearch, Plan, Pruning, layer_widths
from torch_smt.decode.search.coverage import Moves, moves_of
from torch_smt.decode.search.fused import can_fuse, fused_paths
from torch_smt.decode.search.lattice import best_paths, derivations_of
from torch_smt.decode.search.scorer import Scorer
from torch_smt.decode.settings import SearchSettings
from torch_smt.runtime.memory import batch_items, working_bytes
from torch_smt.runtime.parallel import map_parts
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import gathered, own
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import Vocabulary

CPU_HYPOTHESES = 2**16
_GPU_BYTES_PER_HYPOTHESIS = 5000
_FEWEST_HYPOTHESES_PER_WORD = 32
_OPTIONS_PER_HYPOTHESIS = 4
_WINDOWS_PER_HYPOTHESIS = 8
_PATHS_PER_HYPOTHESIS = 4
_CACHED_BYTES_PER_WORD = 20_000


class OptionSource(Protocol):
    """What a kind of system gives the search, beside its features."""

    shapes: tuple[Shape, ...]
    insertions: int  # how many words in a row may translate nothing

    def gather(self, source: Source, limit: int) -> Options:
        """Returns a batch's options. The search will try the best `limit` of each src phrase."""


@dataclass(frozen=True)
class Sentences:
    """What `Source` holds, for any number of sentences. None of them is empty."""

    words: Ragged
    copies: Tensor  # like words.values
    verbatim: Tensor
    terms: Tensor
    walls: Tensor
    ordered: Tensor
    term_words: Ragged  # by term; the first, no term, is empty
    markup: Tensor  # [tgt words + 1] those that no option may give unless it covers them in the src
    tgt_vocabulary: Vocabulary = field(default_factory=Vocabulary)
    new_words: Sequence[str] = ()
    guesses: Guesses | None = None
    constraints: tuple[Constraint, ...] = ()

    def reordered(self, order: Tensor) -> "Sentences":
        """`order` has the number of the token for each place."""
        columns = {name: getattr(self, name)[order] for name in _TOKEN_COLUMNS}
        return replace(self, words=self.words.with_values(self.words.values[order]), **columns)

    def batch(self, rows: Tensor, width: int) -> Source:
        lengths = self.words.lengths[rows]
        steps = torch.arange(width, device=rows.device)
        is_token = steps < lengths[:, None]  # [sentences, src]
        places = (self.words.offsets[rows, None] + steps) * is_token
        columns = {name: getattr(self, name).take(places) * is_token for name in _TOKEN_COLUMNS}
        return Source(
            rows=rows,
            words=self.words.values.take(places) * is_token,
            lengths=lengths,
            tgt_vocabulary=self.tgt_vocabulary,
            new_words=self.new_words,
            guess_values={},
            **columns,
        )


_TOKEN_COLUMNS = ("copies", "verbatim", "terms", "walls", "ordered")


@dataclass
class OptionCache:
    """The scored options of a dev set, from one round of tuning to the next."""

    batches: list[slice] = field(default_factory=list)
    scored: dict[int, tuple[Options, Scorer]] = field(default_factory=dict)  # by batch

    @staticmethod
    def has_room(words: int, device: torch.device) -> bool:
        """A GPU needs its memory for the search, and may have to halve a batch."""
        return device.type == "cpu" and words * _CACHED_BYTES_PER_WORD < working_bytes(device) // 8


@dataclass(frozen=True)
class Decoder:
    options: OptionSource
    model: LogLinearModel
    settings: SearchSettings
    pruning: Pruning = field(default_factory=Pruning)
    spare_paths: int = 15  # with fewer, n-best lists come sooner but may fall short
    cache: OptionCache | None = None

    def _batches(self, lengths: Sequence[int], moves: Moves, nbest: int) -> list[slice]:
        """Cuts sentences of falling lengths into batches that fit the device."""
        # A src word needs room for whichever is largest. All are measured in hypotheses.
        per_word = max(
            _FEWEST_HYPOTHESES_PER_WORD,
            sum(layer_widths(self.settings.beam, self.options.insertions)),
            moves.blocked // _WINDOWS_PER_HYPOTHESIS,  # the future costs
            self.settings.translations * len(self.options.shapes) // _OPTIONS_PER_HYPOTHESIS,
            nbest * self.spare_paths // _PATHS_PER_HYPOTHESIS,
        )
        words = batch_items(self.model.device, CPU_HYPOTHESES, _GPU_BYTES_PER_HYPOTHESIS) // per_word
        batches = []
        start = 0
        while start < len(lengths):
            size = max(1, words // (lengths[start] + 1))
            batches.append(slice(start, start + size))
            start += size
        return batches

    def scored_options(self, sentences: Sentences, rows: Tensor, width: int) -> tuple[Options, Scorer]:
        """Returns the options that the search may use for some sentences, with their features' values."""
        options = self.options.gather(sentences.batch(rows, width), self.settings.translations)
        if sentences.guesses:
            options = sentences.guesses.added_to(options)
        is_allowed = keeps_protected_spans(options, sentences.markup)
        for constraint in sentences.constraints:
            is_allowed &= constraint(options)
        options = with_copies(options.filtered(is_allowed), sentences.term_words)
        return options, Scorer(self.model, options)

    def _search(self, options: Options, scorer: Scorer, moves: Moves, lengths: list[int], nbest: int) -> Derivations:
        plan = Plan.of(options, scorer, moves, self.settings, self.pruning)
        insertions = self.options.insertions
        if not insertions and can_fuse(scorer):
            paths = fused_paths(plan, options, scorer, nbest, self.spare_paths)
        else:
            lattice = BeamSearch(plan, options, scorer, insertions, keep_all_arcs=nbest > 1).run(lengths)
            paths = best_paths(lattice, options, nbest, self.spare_paths)
        return derivations_of(paths, options, scorer)

    def decode(self, sentences: Sentences, nbest: int = 1) -> Derivations:
        """Returns up to `nbest` translations of each sentence. Under torchrun each worker searches a share."""
        device = self.model.device
        cache = self.cache
        moves = moves_of(self.options.shapes, self.settings.distortion_limit, device)
        all_lengths, all_rows = sentences.words.lengths.sort(descending=True, stable=True)
        lengths = list(own(all_lengths.tolist()))
        rows = all_rows[team.rank :: team.size]
        batches = cache.batches if cache and cache.batches else self._batches(lengths, moves, nbest)
        if cache:
            cache.batches = batches

        def decode_part(number: int, part: slice) -> Derivations:
            """A part is a whole batch, unless a GPU has run out of memory."""
            places = slice(batches[number].start + part.start, batches[number].start + part.stop)
            if cache and number in cache.scored:
                options, scorer = cache.scored[number]
                scorer.weigh(self.model.vector)
            else:
                options, scorer = self.scored_options(sentences, rows[places], lengths[places.start])
                if cache and cache.has_room(sum(lengths[: places.stop]), device):
                    cache.scored[number] = options, scorer
            return self._search(options, scorer, moves, lengths[places], nbest)

        parts = list(map_parts(decode_part, [len(lengths[batch]) for batch in batches], device, "translating"))
        if len(lengths) == 1 and len(parts) == 1 and team.size == 1:
            return parts[0]
        derivations = Derivations.cat([Derivations.none(len(self.model.vector), device), *parts])
        derivations = Derivations.cat(gathered(derivations, device))
        return derivations.select(derivations.sentences.argsort(stable=True))
