import random

import torch

from torch_smt.tensors.groups import best_in_groups, sum_by, winners
from torch_smt.tensors.lookup import KeyIndex
from torch_smt.tensors.pieces import Pieces
from torch_smt.tensors.ragged import Ragged


def test_ragged_rows_select_pad_and_sum(device):
    rows = Ragged.from_lists([[1, 2], [], [3, 4, 5]]).to(device)
    assert rows.select(torch.tensor([2, 1, 2], device=device)).tolist() == [[3, 4, 5], [], [3, 4, 5]]
    assert rows.padded().tolist() == [[1, 2, 0], [0, 0, 0], [3, 4, 5]]
    assert rows.sums().tolist() == [3, 0, 12]


def test_lookup_equals_a_dict(device):
    keys = sorted(random.Random(0).sample(range(2000), 700))
    places = {key << 30: place for place, key in enumerate(keys)}
    found = KeyIndex(torch.tensor(keys, device=device) << 30).find(torch.arange(-5, 2005, device=device) << 30)
    assert found.tolist() == [places.get(query << 30, -1) for query in range(-5, 2005)]


def test_winners_and_rankings_equal_plain_loops(device):
    rng = random.Random(1)
    groups, scores = [rng.randrange(20) for _ in range(300)], [float(rng.randint(-9, 9)) for _ in range(300)]
    ranked = [sorted((n for n in range(300) if groups[n] == group), key=lambda n: -scores[n]) for group in range(20)]
    columns = torch.tensor(groups, device=device), torch.tensor(scores, device=device)
    assert winners(*columns).tolist() == [ranked[group][0] for group in groups]
    assert best_in_groups(*columns, 3).tolist() == [n for members in ranked for n in members[:3]]


def test_counts_keep_growing_past_float32(device):
    weights = torch.tensor([2.0**24] + [1.0] * 1000, device=device)
    assert sum_by(torch.zeros(1001, dtype=torch.long, device=device), weights, 1).tolist() == [2**24 + 1000]


def test_pieces_join_like_strings(device):
    pieces = Pieces()
    pieces.add(["é", "-", "word"])
    assert pieces.join(torch.tensor([[3, 2], [0, 1]], device=device)).decode() == "word-é"
