import random
from itertools import permutations

import pytest

import torch_smt as smt
from tests.helpers import tokenized_sample


def test_the_best_permutation_is_found(device):
    text = tokenized_sample().tgt
    model, rng = smt.LanguageModel.train(text, device=device), random.Random(0)
    bags = [rng.choices([*" ".join(text[:9]).split(), "zebra"], k=size) for size in (1, 2, 4, 5, 6, 7)]
    for bag, line in zip(bags, smt.unscramble(model, map(" ".join, bags), beam=1)):
        assert sorted(line.split()) == sorted(bag)
        assert model.score([line])[0] == pytest.approx(max(model.score(map(" ".join, permutations(bag)))), abs=1e-4)


def test_long_and_empty_lines_keep_their_places():
    model = smt.LanguageModel.train(tokenized_sample().tgt, device="cpu")
    long = "the house is small , but the garden is big ."
    assert smt.unscramble(model, ["", " ".join(sorted(long.split()))]) == ["", long]
    with pytest.raises(smt.SmtError, match="line 2: 201 words"):
        smt.unscramble(model, ["a", "a " * 201])
