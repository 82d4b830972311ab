"""The fused CPU search, and the loops that score its options, against the tensor code."""

import copy
from dataclasses import replace

import pytest
import torch

import torch_smt as smt
from tests.helpers import random_lines
from torch_smt.decode.search import decoder
from torch_smt.tensors.groups import hash_columns

SAMPLE = smt.sample_bitext()
LINES = [
    *smt.sample_bitext("test").src,
    *random_lines(0, 12, " ".join(SAMPLE.src[:40]).split(), 14),
    "Le (chat) a %s et 12 %d zorps.",
]


@pytest.fixture(scope="module")
def pieces_system():
    return smt.train(SAMPLE, settings=smt.TrainSettings(tuning_rounds=0, classes=10, tgt_pieces=80), device="cpu")


class TieBreaker(smt.Feature):
    """Gives each option a small number of its own. Which of two equal hypotheses survives is not part of the search."""

    name = "tie_breaker"
    initial_weights = (0.02,)

    def score(self, options):
        return (hash_columns(options.start, options.shape, options.entry) % 1009 / 1009)[:, None]


@pytest.mark.parametrize("name", ["phrase_system", "pieces_system", "locution_system"])
@pytest.mark.parametrize(("beam", "count"), [(1, 1), (5, 1), (12, 6)])
def test_both_searches_find_the_same(name, beam, count, request, monkeypatch):
    system = copy.copy(request.getfixturevalue(name))
    system.add_feature(TieBreaker())
    calls = []
    monkeypatch.setattr(decoder, "fused_paths", lambda *given, run=decoder.fused_paths: calls.append(1) or run(*given))
    found = {}
    for kernels in "10":
        monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
        found[kernels] = system.nbest(LINES, count, beam=beam)
    assert len(calls) == 1
    assert ("new_words" in system.weights) == (name == "pieces_system")
    # Two orders of the same options can still tie, in a line of random words that has some twice.
    scores = [[[one.score for one in own] for own in lists] for lists in found.values()]
    differing = sum(fused != pytest.approx(plain, abs=1e-3) for fused, plain in zip(*scores, strict=True))
    assert differing <= (1 if name == "locution_system" else 0)
    same = [(a[0], b[0]) for a, b in zip(*found.values()) if a[0].origins == b[0].origins and a[0].text == b[0].text]
    assert len(same) >= len(LINES) - 2  # exact ties may go either way
    for fused, plain in same:
        assert sum(fused.features.values(), ()) == pytest.approx(sum(plain.features.values(), ()), abs=1e-3)


def test_the_networks_fused_step_equals_autograd(monkeypatch):
    links, tables = smt.link_words(smt.encode(SAMPLE, device="cpu")), []
    monkeypatch.setattr("torch_smt.neural.training._product_precision", lambda _: torch.float32)
    for kernels in "10":
        monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
        tables.append(smt.train_network(links, "words", passes=1).state_dict())
    for name, table in tables[0].items():
        assert float((table - tables[1][name]).float().abs().mean()) < 1e-4, name


def test_options_that_tuning_keeps_give_what_fresh_ones_give(phrase_system):
    engine = phrase_system.engine
    sentences = engine.languages.encode(LINES, engine.device).sentences
    cache = decoder.OptionCache()
    first = replace(engine.decoder(), cache=cache).decode(sentences, 5)
    assert len(cache.scored) == len(cache.batches)

    changed = replace(engine.decoder(), model=engine.log_linear.with_weights({"lm": [1.5], "words": [-1], "jump": [2]}))
    fresh = changed.decode(sentences, 5)
    kept = replace(changed, cache=cache).decode(sentences, 5)
    assert fresh.words.tolist() != first.words.tolist()
    assert kept.words.tolist() == fresh.words.tolist()
    assert torch.equal(kept.values, fresh.values)
    assert torch.equal(kept.scores, fresh.scores)
