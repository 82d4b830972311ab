"""The CPU loops that prepare a search give what the tensor code does."""

import pytest
import torch

import torch_smt as smt
from torch_smt.decode.search.coverage import OptionIndex, moves_of
from torch_smt.neural.scorer import SteadyLinear

LINES = [*smt.sample_bitext("test").src, "Le (chat dort) avec %s, 12 %d zorps et ne mange pas %s.", "Zorp"]


def both_ways(work, monkeypatch):
    results = []
    for kernels in "10":
        monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
        results.append(work())
    return results


def test_options_their_values_and_the_moves_estimates(phrase_system, monkeypatch):
    engine = phrase_system.engine
    sentences = engine.prepared(engine.languages.encode(LINES, engine.device)).sentences
    assert sentences.walls.any()
    assert sentences.ordered.sum() > 1
    lengths, rows = sentences.words.lengths.sort(descending=True)

    def columns():
        options, scorer = engine.decoder().scored_options(sentences, rows, int(lengths[0]))
        index = OptionIndex(options, scorer.estimates, moves_of(options.shapes, 6, engine.device), 8)
        own = options.sentence, options.start, options.shape, options.entry, options.words, options.links
        return *own, scorer.fixed, scorer.estimates, index.best_by_move

    for fused, plain in zip(*both_ways(columns, monkeypatch), strict=True):
        torch.testing.assert_close(fused, plain, atol=1e-4, rtol=0)


@pytest.mark.parametrize("outputs", [16, 81])
def test_a_steady_layer_gives_a_row_the_same_bits_in_any_batch(outputs, monkeypatch):
    generator = torch.Generator().manual_seed(0)
    weights, bias, inputs = (torch.randn(shape, generator=generator) for shape in [(50, outputs), (outputs,), (7, 50)])
    layer = SteadyLinear(weights, bias)
    for whole, singly in both_ways(lambda: (layer(inputs), [layer(row[None]) for row in inputs]), monkeypatch):
        assert torch.equal(whole, torch.cat(singly))
        torch.testing.assert_close(whole, inputs @ weights + bias, atol=1e-4, rtol=0)
