"""Decoding any number of sentences: batches by length, gathers options, searches, restores the order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import torch
from torch import Tensor

from torch_smt.decode.features.base import Feature
from torch_smt.decode.options import Guesses, Options, Shape, Source, faithful, with_copies
from torch_smt.decode.search.beam import BeamSearch, Plan, Pruning, layer_widths
from torch_smt.decode.search.coverage import Moves, moves_of
from torch_smt.decode.search.fused import fused_paths, fused_slots
from torch_smt.decode.search.lattice import Derivations, best_paths, derivations_of
from torch_smt.decode.search.scorer import Scorer
from torch_smt.decode.settings import SearchSettings
from torch_smt.runtime.memory import batch_items, working_bytes
from torch_smt.runtime.parallel import map_parts
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import gathered, own
from torch_smt.tensors.ragged import Ragged

CPU_HYPOTHESES = 2**16
_GPU_BYTES_PER_HYPOTHESIS = 5000
_OPTIONS_PER_HYPOTHESIS = 4
_KEPT_BYTES_PER_WORD = 20_000


class OptionSource(Protocol):
    shapes: tuple[Shape, ...]
    insertions: int  # how many words in a row may translate nothing

    def gather(self, source: Source, limit: int) -> Options: ...


@dataclass(frozen=True)
class Sentences:
    """What `Source` holds, for any number of sentences. None is empty."""

    words: Ragged
    copies: Tensor  # like words.values
    verbatim: Tensor
    terms: Tensor
    walls: Tensor
    ordered: Tensor
    term_words: Ragged  # by term; the first, no term, is empty
    markup: Tensor  # [tgt words + 1] those that no option may give unless it covers them in the src
    guesses: Guesses | None = None

    def reordered(self, order: Tensor) -> "Sentences":
        """`order` has the number of the token for each place."""
        columns = {name: getattr(self, name)[order] for name in ("copies", "verbatim", "terms", "walls", "ordered")}
        return replace(self, words=self.words.with_values(self.words.values[order]), **columns)

    def batch(self, rows: Tensor, width: int) -> Source:
        words, *columns = (
            self.words.with_values(values).padded(rows, width)
            for values in (self.words.values, self.copies, self.verbatim, self.terms, self.walls, self.ordered)
        )
        return Source(rows, words, self.words.lengths[rows], *columns)


@dataclass
class Kept:
    """The scored options of a dev set, from one round of tuning to the next."""

    batches: list[slice] = field(default_factory=list)
    scored: dict[int, tuple[Options, Scorer]] = field(default_factory=dict)

    @staticmethod
    def has_room(words: int, device: torch.device) -> bool:
        """A GPU needs its memory for the search, and may have to halve a batch."""
        return device.type == "cpu" and words * _KEPT_BYTES_PER_WORD < working_bytes(device) // 8


@dataclass(frozen=True)
class Decoder:
    options: OptionSource
    features: Sequence[Feature]
    weights: Tensor  # one for each feature value, then the jump's
    settings: SearchSettings
    spare_paths: int = 15  # with fewer, n-best lists come sooner but may fall short
    pruning: Pruning = field(default_factory=Pruning)
    kept: Kept | None = None

    def _batches(self, lengths: Sequence[int], moves: Moves, nbest: int) -> list[slice]:
        width = sum(layer_widths(self.settings.beam, self.options.insertions))
        # All in hypotheses: the table of future costs, the options, and the paths of n-best lists.
        options = self.settings.translations * len(self.options.shapes) // _OPTIONS_PER_HYPOTHESIS
        per_word = max(width, 32, moves.blocked // 8, options, nbest * self.spare_paths // 4)
        budget = batch_items(self.weights.device, CPU_HYPOTHESES, _GPU_BYTES_PER_HYPOTHESIS) // per_word
        batches, start = [], 0
        while start < len(lengths):
            batches.append(slice(start, start + max(1, budget // (lengths[start] + 1))))
            start = batches[-1].stop
        return batches

    def _scored_options(self, sentences: Sentences, rows: Tensor, width: int) -> tuple[Options, Scorer]:
        options = self.options.gather(sentences.batch(rows, width), self.settings.translations)
        options = with_copies(faithful(options, sentences.markup), sentences.term_words)
        options = sentences.guesses.added_to(options) if sentences.guesses else options
        return options, Scorer(self.features, self.weights, options)

    def decode(self, sentences: Sentences, nbest: int = 1) -> Derivations:
        device, kept = self.weights.device, self.kept
        moves = moves_of(self.options.shapes, self.settings.distortion_limit, device)
        ordered, order = sentences.words.lengths.sort(descending=True, stable=True)
        lengths, order = own(ordered.tolist()), order[team.rank :: team.size]
        batches = kept.batches if kept and kept.batches else self._batches(lengths, moves, nbest)
        if kept:
            kept.batches = batches

        def decode_part(number: int, part: slice) -> Derivations:
            rows = slice(batches[number].start + part.start, batches[number].start + part.stop)
            if kept and number in kept.scored:
                options, scorer = kept.scored[number]
                scorer.weigh(self.weights)
            else:
                options, scorer = self._scored_options(sentences, order[rows], lengths[rows.start])
                if kept and kept.has_room(sum(lengths[: rows.stop]), device):
                    kept.scored[number] = options, scorer
            plan = Plan.of(options, scorer, moves, self.settings, self.pruning)
            if contexts := fused_slots(scorer, self.options.insertions):
                paths = fused_paths(plan, options, scorer, contexts, nbest, self.spare_paths)
            else:
                lattice = BeamSearch(plan, options, scorer, self.options.insertions, nbest > 1).run(lengths[rows])
                paths = best_paths(lattice, options, nbest, self.spare_paths)
            return derivations_of(paths, options, scorer)

        parts = list(map_parts(decode_part, [len(lengths[rows]) for rows in batches], device, "translating"))
        if len(lengths) == len(parts) == team.size == 1:
            return parts[0]
        derivations = Derivations.cat(gathered(Derivations.cat([Derivations.none(self.weights), *parts]), device))
        return derivations.select(derivations.sentences.argsort(stable=True))
