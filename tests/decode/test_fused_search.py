"""The fused CPU search, and the loops that score its options, against the tensor code."""

import pytest
import torch

import torch_smt as smt
from tests.helpers import random_lines
from torch_smt.decode.search import decoder

SAMPLE = smt.sample_bitext()
LINES = [
    *smt.sample_bitext("test").src,
    *random_lines(0, 12, " ".join(SAMPLE.src[:40]).split(), 14),
    "Le (chat) a %s et 12 %d zorps.",
]


@pytest.fixture(scope="module")
def pieces_system():
    return smt.train(SAMPLE, settings=smt.TrainSettings(tuning_rounds=0, classes=10, tgt_pieces=80), device="cpu")


@pytest.mark.parametrize("name", ["phrase_system", "pieces_system", "locution_system"])
@pytest.mark.parametrize(("beam", "count"), [(1, 1), (5, 1), (12, 6)])
def test_both_searches_find_the_same(name, beam, count, request, monkeypatch):
    system, calls = request.getfixturevalue(name), []
    monkeypatch.setattr(decoder, "fused_paths", lambda *given, run=decoder.fused_paths: calls.append(1) or run(*given))
    found = {}
    for kernels in "10":
        monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
        found[kernels] = system.nbest(LINES, count, beam=beam)
    assert len(calls) == 1 and (name != "pieces_system" or "new_words" in system.weights)
    scores = [[[one.score for one in listed] for listed in lists] for lists in found.values()]
    assert sum(fused != pytest.approx(plain, abs=1e-3) for fused, plain in zip(*scores)) <= 1
    same = [(a[0], b[0]) for a, b in zip(*found.values()) if a[0].origins == b[0].origins and a[0].text == b[0].text]
    assert len(same) >= len(LINES) - 2  # exact ties may go either way
    for fused, plain in same:
        assert sum(fused.features.values(), ()) == pytest.approx(sum(plain.features.values(), ()), abs=1e-3)


def test_the_networks_fused_step_equals_autograd(monkeypatch):
    links, tables = smt.link_words(smt.encode(SAMPLE, device="cpu")), []
    monkeypatch.setattr("torch_smt.neural.step._product_precision", lambda _: torch.float32)
    for kernels in "10":
        monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
        tables.append(smt.train_network(links, "words", passes=1).state_dict())
    for name, table in tables[0].items():
        assert float((table - tables[1][name]).float().abs().mean()) < 1e-4, name


def test_tuning_keeps_its_options_and_gets_the_same(phrase_system, monkeypatch, tmp_path):
    phrase_system.save(tmp_path / "m.pt")
    weights = []
    for has_room in (True, False):
        monkeypatch.setattr(decoder.Kept, "has_room", staticmethod(lambda *_, answer=has_room: answer))
        system = smt.load(tmp_path / "m.pt", device="cpu")
        system.weights["lm"] = [-1]
        system.tune(smt.sample_bitext("test"), rounds=4)
        weights.append(system.weights)
    assert weights[0] == weights[1] and weights[0]["lm"][0] > -1
    assert weights[0]["jump"] != phrase_system.weights["jump"]
