"""Decoding any number of sentences: batches by length, gathers options, searches, restores the order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from torch import Tensor

from torch_smt.decode.features.base import Feature
from torch_smt.decode.options import Guesses, Options, Shape, Source, keeps_structure, keeps_verbatim, with_copies
from torch_smt.decode.search.beam import BeamSearch, layer_widths
from torch_smt.decode.search.coverage import Moves
from torch_smt.decode.search.lattice import Derivations, best_derivations
from torch_smt.decode.search.scorer import Scorer
from torch_smt.decode.settings import SearchSettings
from torch_smt.runtime.memory import batch_items
from torch_smt.runtime.parallel import map_parts
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import gathered, own
from torch_smt.tensors.ragged import Ragged

CPU_HYPOTHESES = 2**16
_GPU_BYTES_PER_HYPOTHESIS = 5000
_OPTIONS_PER_HYPOTHESIS = 4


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


@dataclass(frozen=True)
class Decoder:
    options: OptionSource
    features: Sequence[Feature]
    weights: Tensor  # one for each feature value, then the jump's
    settings: SearchSettings
    spare_paths: int = 15  # with fewer, n-best lists come sooner but may fall short
    hidden_jump_cost: float = 0.0

    def decode(self, sentences: Sentences, nbest: int = 1) -> Derivations:
        device = self.weights.device
        moves = Moves(self.options.shapes, self.settings.distortion_limit, device)
        ordered, order = sentences.words.lengths.sort(descending=True, stable=True)
        lengths, order = own(ordered.tolist()), order[team.rank :: team.size]
        width = sum(layer_widths(self.settings.beam, self.options.insertions))
        # All in hypotheses: the table of future costs, the options, and the paths of n-best lists.
        options = self.settings.translations * len(self.options.shapes) // _OPTIONS_PER_HYPOTHESIS
        per_word = max(width, 32, moves.blocked // 8, options, nbest * self.spare_paths // 4)
        budget = batch_items(device, CPU_HYPOTHESES, _GPU_BYTES_PER_HYPOTHESIS) // per_word
        batches, start = [], 0
        while start < len(lengths):
            batches.append(slice(start, start + max(1, budget // (lengths[start] + 1))))
            start = batches[-1].stop

        def decode_part(number: int, part: slice) -> Derivations:
            rows = slice(batches[number].start + part.start, batches[number].start + part.stop)
            source = sentences.batch(order[rows], lengths[rows.start])
            options = self.options.gather(source, self.settings.translations)
            allowed = keeps_verbatim(options, sentences.markup) & keeps_structure(options)
            options = with_copies(options.filtered(allowed), sentences.term_words)
            options = sentences.guesses.added_to(options) if sentences.guesses else options
            scorer = Scorer(self.features, self.weights, options)
            search = BeamSearch(
                options, scorer, moves, self.settings, self.options.insertions, nbest > 1, self.hidden_jump_cost
            )
            return best_derivations(search.run(lengths[rows]), options, scorer, nbest, self.spare_paths)

        parts = map_parts(decode_part, [len(lengths[rows]) for rows in batches], device, "translating")
        derivations = Derivations.cat(gathered(Derivations.cat([Derivations.none(self.weights), *parts]), device))
        return derivations.select(derivations.sentences.argsort(stable=True))
