import random
from itertools import permutations

import pytest

import torch_smt as smt
from tests.helpers import random_lines, tokenized_sample
from torch_smt.tensors.ragged import Ragged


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


def test_with_word_classes_the_best_order_is_the_best_of_all():
    corpus = smt.encode(tokenized_sample(), pretokenized=True, device="cpu")
    model, classes = smt.train_language_model(corpus), smt.train_class_model(corpus, 12)

    def score(orders):
        ids = Ragged.from_lists([model.vocabulary.ids(order).tolist() for order in orders])
        return model.ngrams.score(ids) + 0.7 * classes.ngrams.score(ids.mapped(classes.classes))

    lines = random_lines(0, 20, model.vocabulary.words[4:90], 5)
    found = smt.unscramble(model, lines, class_lm=classes)
    assert found != smt.unscramble(model, lines)
    for line in found:
        assert score([line.split()]).item() == pytest.approx(score(permutations(line.split())).max().item(), abs=1e-3)
    with pytest.raises(smt.SmtError, match="another corpus"):
        smt.unscramble(smt.LanguageModel.train(["a b"]), lines, class_lm=classes)
