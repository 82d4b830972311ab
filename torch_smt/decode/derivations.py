"""What the search returns: translations of sentences, and from those the translations of whole lines."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.tensors.groups import best_in_groups
from torch_smt.tensors.ragged import Ragged, offsets_of, spread

_TIE_BREAK = 1e-6


@dataclass(frozen=True)
class Derivations:
    """Translations by sentence, each sentence's best first."""

    sentences: Tensor  # [translations]
    words: Ragged
    links: Ragged  # like `words`: `pair_keys` of the first src position, and the src words from there as bits
    values: Tensor  # float64 [translations, feature values]
    scores: Tensor  # float64 [translations]

    @classmethod
    def none(cls, values: int, device: torch.device) -> "Derivations":
        empty = torch.zeros(0, dtype=torch.long, device=device)
        no_rows = Ragged.from_lengths(empty, empty)
        return cls(empty, no_rows, no_rows, empty.new_zeros(0, values, dtype=torch.float64), empty.double())

    @classmethod
    def cat(cls, parts: Sequence["Derivations"]) -> "Derivations":
        return cls(
            sentences=torch.cat([part.sentences for part in parts]),
            words=Ragged.cat([part.words for part in parts]),
            links=Ragged.cat([part.links for part in parts]),
            values=torch.cat([part.values for part in parts]),
            scores=torch.cat([part.scores for part in parts]),
        )

    def select(self, rows: Tensor) -> "Derivations":
        all_tokens = torch.arange(len(self.words.values), device=rows.device)
        tokens = self.words.with_values(all_tokens).select(rows)
        return Derivations(
            sentences=self.sentences[rows],
            words=tokens.mapped(self.words.values),
            links=tokens.mapped(self.links.values),
            values=self.values[rows],
            scores=self.scores[rows],
        )


def line_choices(derivations: Derivations, pieces: Tensor, count: int) -> tuple[Tensor, Ragged]:
    """Returns up to `count` translations of each line, best first: their lines, and a derivation for each sentence.

    A line's sentences are searched apart, and `pieces` [lines] is how many it has. Each translation of a line differs
    from the best one in a single sentence.
    """
    sentence = derivations.sentences
    device = sentence.device
    pieces = pieces.to(device)
    numbers = torch.arange(len(sentence), device=device)
    if count == 1:
        lines = pieces.nonzero()[:, 0]
        return lines, Ragged.from_lengths(numbers, pieces[lines])

    # 1. A derivation that is not its sentence's best stands for the line with that one change. The best derivation of
    #    a line's first sentence stands for the line with no change.
    best_of = torch.searchsorted(sentence, torch.arange(int(pieces.sum()), device=device))  # [sentences]
    line_of, place_in_line = spread(pieces)  # [sentences]
    is_change = numbers != best_of[sentence]
    changes = (is_change | (place_in_line[sentence] == 0)).nonzero()[:, 0]

    # 2. Each line keeps the changes that lose least.
    losses = derivations.scores - derivations.scores[best_of[sentence]]
    merits = losses[changes] - _TIE_BREAK * is_change[changes]
    changes = changes[best_in_groups(line_of[sentence[changes]], merits, count)]
    lines = line_of[sentence[changes]]

    # 3. A choice takes the changed derivation in that sentence, and the best in all others.
    choice, place = spread(pieces[lines])
    own_sentence = offsets_of(pieces)[lines][choice] + place
    chosen = torch.where(own_sentence == sentence[changes][choice], changes[choice], best_of[own_sentence])
    return lines, Ragged.from_lengths(chosen, pieces[lines])


def whole_lines(derivations: Derivations, pieces: Tensor, count: int) -> Derivations:
    """Returns the `line_choices` as derivations of lines. Their links still count from each sentence's start."""
    lines, choices = line_choices(derivations, pieces, count)
    parts = derivations.select(choices.values)
    offsets = parts.words.offsets[choices.offsets]
    return Derivations(
        sentences=lines,
        words=Ragged(parts.words.values, offsets),
        links=Ragged(parts.links.values, offsets),
        values=choices.with_values(parts.values).sums(),
        scores=choices.with_values(parts.scores).sums(),
    )
