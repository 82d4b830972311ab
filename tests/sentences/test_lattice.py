import math
import random
from collections import Counter
from itertools import pairwise

import pytest
import torch

from tests.helpers import random_like
from torch_smt.sentences import moore
from torch_smt.sentences.band import Band, Borders
from torch_smt.sentences.lattice import bead_posteriors, best_path
from torch_smt.sentences.word_evidence import WordEvidence
from torch_smt.tensors.lookup import SparseTable
from torch_smt.tensors.ragged import Ragged

SRC, TGT = [0, 4, 5, 10], [0, 5, 7, 11]
SHAPES = ((1, 0), (0, 1), (1, 1), (1, 2), (2, 1), (2, 2), (1, 3), (3, 1), (2, 3), (3, 2), (1, 4), (4, 1))


def paths(point, start, inside, shapes):
    """Each as a list of (end point, shape)."""
    if point == start:
        yield []
    for shape, (a, b) in enumerate(shapes):
        if (point[0] - a, point[1] - b) in inside:
            yield from ([*rest, (point, shape)] for rest in paths((point[0] - a, point[1] - b), start, inside, shapes))


@pytest.mark.parametrize("radius", [1, 9])
@pytest.mark.parametrize(("shapes", "bonus"), [(moore.SHAPES, 0.0), (SHAPES, 1.5)])
def test_posteriors_and_the_best_path_equal_enumeration(shapes, bonus, radius, device):
    borders = Borders(torch.tensor(SRC, device=device), torch.tensor(TGT, device=device))
    band = Band.diagonal(borders, torch.full((3,), radius, device=device))
    row, i, j = band.points()
    scores = 3 * random_like(torch.empty(len(band), len(shapes), device=device), 0) - 2
    weights, points = scores.tolist(), list(zip(band.document[row].tolist(), zip(i.tolist(), j.tolist())))
    posteriors = bead_posteriors(band, borders[0].new_tensor(shapes), scores, bonus)
    found, path = posteriors.beads.tolist(), best_path(band, shapes, posteriors.beads)
    for document in range(3):
        inside = {point: n for n, (owner, point) in enumerate(points) if owner == document}
        every = list(paths((SRC[document + 1], TGT[document + 1]), (SRC[document], TGT[document]), inside, shapes))
        expected, alone, total = Counter(), Counter(), 0.0
        for beads in every:
            runs = sum(first[1] == second[1] < 2 for first, second in pairwise(beads))
            weight = math.exp(bonus * runs + sum(weights[inside[point]][shape] for point, shape in beads))
            expected.update(dict.fromkeys(beads, weight))
            alone.update({(point[shape], shape): weight for point, shape in beads if shape < 2})
            total += weight
        assert float(posteriors.log_totals[document]) == pytest.approx(math.log(total), abs=1e-4)
        for point, n in inside.items():
            assert found[n] == pytest.approx([expected[point, shape] / total for shape in range(len(shapes))], abs=1e-5)
        chance = {
            bead: (alone[bead[0][bead[1]], bead[1]] if bead[1] < 2 else expected[bead]) / total for bead in expected
        }
        own = path.select(path.document == document)
        sizes = map(shapes.index, zip(own.src_size.tolist(), own.tgt_size.tolist()))
        chosen = list(zip(zip(own.i.tolist(), own.j.tolist()), sizes))
        merits = [sum(chance[bead] * sum(shapes[bead[1]]) for bead in beads) for beads in every]
        assert merits[every.index(chosen)] == pytest.approx(max(merits), abs=0.02)
        assert own.probability.tolist() == pytest.approx([chance[bead] for bead in chosen], abs=1e-5)


@pytest.mark.slow
def test_word_gains_equal_their_formula(device):
    rng = random.Random(0)
    given, made = ([rng.choices(range(9), k=rng.randint(0, 6)) for _ in range(12)] for _ in range(2))
    ratios = {(s, w): rng.random() * 9 for s in range(8) for w in range(9) if rng.random() < 0.4}
    floors, null = ([rng.random() + 0.1 for _ in range(9)] for _ in range(2))
    table = SparseTable(
        *(torch.tensor(c, device=device) for c in ([(s << 32) + w for s, w in ratios], [*ratios.values()]))
    )
    texts = (Ragged.from_lists(side).to(device) for side in (given, made))
    evidence = WordEvidence.of(*texts, table, torch.tensor(floors, device=device), torch.tensor(null, device=device))
    points = [(i, j) for i in range(6, 13) for j in range(i - 2, min(i + 2, 13))]
    found = evidence.gains(*torch.tensor(points, device=device).T, torch.tensor(SHAPES, device=device))
    for (i, j), gains in zip(points, found.tolist()):
        for (a, b), gain in zip(SHAPES, gains):
            source = [word for sentence in given[i - a : i] for word in sentence]
            words = [word for sentence in made[j - b : j] for word in sentence] if a else []
            terms = [
                floors[w] + (null[w] + sum(ratios.get((s, w), 0) for s in source)) / (len(source) + 1) for w in words
            ]
            assert gain == pytest.approx(sum(map(math.log, terms)), abs=1e-4)


def test_moores_lengths_are_poisson_against_the_observed_lengths(device):
    src, tgt = (Ragged.from_lists([[5] * n for n in lengths]).to(device) for lengths in ([3, 5], [4, 4, 10]))
    found = moore.PoissonLengths(src, tgt).scores(*torch.tensor([[2], [3]], device=device))[0].exp().tolist()

    def poisson(length, given):
        return math.exp(-1.5 * given) * (1.5 * given) ** length / math.factorial(length)

    expected = [0.01, 0.01, 0.94 * poisson(10, 5) * 3, 0.02 * poisson(14, 5) * 9 / 4, 0.02 * poisson(10, 8) * 3]
    assert found == pytest.approx(expected, rel=1e-4)
