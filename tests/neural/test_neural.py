import pytest
import torch

from tests.helpers import encode, random_bitext
from torch_smt.neural.context import HISTORY, OPENING_HISTORY, REACH, WINDOW
from torch_smt.neural.layers import Dropout
from torch_smt.neural.sampled_softmax import NORMALIZER_PENALTY, NegativeSamples, draw_negative_samples
from torch_smt.neural.training import WindowBatch, fit_network, sampled_loss, untrained_network


def test_the_sampled_loss_and_its_gradients_equal_their_formula():
    generator, tokens = torch.Generator().manual_seed(0), torch.arange(12)
    network = untrained_network("words", tokens, tokens, torch.full((12,), 1 / 12), generator)
    network.output.data *= 30
    windows, histories = torch.randint(12, (9, WINDOW + HISTORY), generator=generator).split([WINDOW, HISTORY], 1)
    wanted, samples, log_weights = torch.arange(9), torch.tensor([1, 4, 4, 10, 11]), torch.rand(5, generator=generator)

    scores = network(windows, histories)
    right, wrong = (
        scores.diagonal(),
        (scores[:, samples] + log_weights).masked_fill(samples == wanted[:, None], -torch.inf),
    )
    log_normalizer = torch.cat([right[:, None], wrong], 1).logsumexp(1)
    plain = (log_normalizer - right + NORMALIZER_PENALTY * log_normalizer**2).sum()

    batch = WindowBatch(windows, histories, wanted)
    loss = sampled_loss(network, batch, NegativeSamples(samples, log_weights), Dropout(), torch.float32)
    results = [
        [value, *(g.to_dense() for g in torch.autograd.grad(value, list(network.parameters())))]
        for value in (loss, plain)
    ]
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-3)


@pytest.mark.slow
def test_it_learns_to_translate_and_scores_by_its_formula(device):
    text = random_bitext(0, 300, 6)
    text.tgt = [line.upper() for line in text.src]
    corpus = encode(text, device)
    classes = torch.ones(len(corpus.src_vocabulary), dtype=torch.long, device=device)
    centers = torch.arange(len(corpus.tgt.values), device=device)
    model = fit_network("words", corpus.src, corpus.tgt, centers, (classes, classes), 30, seed=0).scorer()
    src, tgt = (
        torch.tensor([[4, 7, 5, 9, 6]], device=device),
        model.tokens(torch.tensor([[4, 7, 5, 9, 6]], device=device)),
    )
    opening, places = tgt.new_tensor([OPENING_HISTORY]), torch.arange(5, device=device)[None]
    score = float(model.advance(model.window_rows(src), opening, tgt, places)[0])
    framed, history, expected = [2] * REACH + model.src_tokens[src[0]].tolist() + [3] * REACH, [2] * HISTORY, 0.0
    for place, token in enumerate(tgt[0].tolist()):
        inputs = torch.cat([model.src_embeddings[framed[place : place + WINDOW]], model.tgt_embeddings[history]])
        scores = model.output @ (inputs.flatten() @ model.hidden + model.hidden_bias).relu() + model.output_bias
        assert int(scores.argmax()) == token
        assert abs(float(scores.logsumexp(0))) < 0.8
        expected, history = expected + float(scores[token]), [token, *history[:-1]]
    assert score == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("size", [50, 2000])
def test_weighted_samples_estimate_a_sum_over_the_whole_vocabulary(size):
    frequencies = 1 / torch.arange(1.0, size + 1)
    samples = draw_negative_samples(frequencies, 200, torch.Generator().manual_seed(0))
    estimates = (frequencies[samples.tokens] * samples.log_weights.exp()).sum(1)
    assert float(estimates.mean()) == pytest.approx(float(frequencies.sum()), rel=0.01)
