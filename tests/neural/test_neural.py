import pytest
import torch

from tests.helpers import encode, random_bitext
from torch_smt.neural.context import HISTORY, OPENING_HISTORY, REACH, WINDOW
from torch_smt.neural.step import NORMALIZER_PENALTY, Network, RowAdagrad
from torch_smt.neural.training import train_neural_model


def test_written_out_gradients_equal_autograds():
    generator = torch.Generator().manual_seed(0)
    network = Network(30, torch.full((12,), 1 / 12), generator)
    network.output[:, :-1] *= 30
    network.precision = torch.float32
    inputs, wanted = torch.randint(30, (9, WINDOW + HISTORY), generator=generator), torch.arange(9)
    rivals, log_weights = torch.tensor([1, 4, 4, 10, 11]), torch.rand(5, generator=generator)
    tables = network.embeddings[inputs.flatten()], network.hidden.clone(), network.output[torch.cat([wanted, rivals])]
    embedded, hidden, output = (table.requires_grad_() for table in tables)
    scores = (embedded.view(9, -1) @ hidden[:-1] + hidden[-1]).relu() @ output[:, :-1].T + output[:, -1]
    right, wrong = scores.diagonal(), (scores[:, 9:] + log_weights).masked_fill(rivals == wanted[:, None], -torch.inf)
    log_normalizer = torch.cat([right[:, None], wrong], 1).logsumexp(1)
    loss = (log_normalizer - right + NORMALIZER_PENALTY * log_normalizer**2).sum()
    found = network.gradients(inputs, wanted, rivals, log_weights)
    torch.testing.assert_close(found, (loss, *torch.autograd.grad(loss, tables)), atol=1e-4, rtol=1e-3)


def test_repeated_rows_take_one_adagrad_step(device):
    table = torch.zeros(3, 2, device=device)
    optimizer, rows = RowAdagrad(table), torch.tensor([2, 0, 2], device=device)
    for _ in range(2):
        optimizer.step(rows, torch.tensor([[1.0, 3], [-2, 2], [0, 4]], device=device), 0.5)
    steps = 0.5 * (1 + 0.5**0.5)
    assert table.flatten().tolist() == pytest.approx([steps, -steps, 0, 0, -steps / 5, -steps * 7 / 5], abs=1e-3)


def test_it_learns_to_translate_and_scores_by_its_formula(device):
    text = random_bitext(0, 300, 6)
    text.tgt = [line.upper() for line in text.src]
    corpus = encode(text, device)
    classes = torch.ones(len(corpus.src_vocabulary), dtype=torch.long, device=device)
    centers = torch.arange(len(corpus.tgt.values), device=device)
    model, _ = train_neural_model(corpus.src, corpus.tgt, centers, (classes, classes), 40_000, seed=0)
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
        assert int(scores.argmax()) == token and abs(float(scores.logsumexp(0))) < 0.5
        expected, history = expected + float(scores[token]), [token, *history[:-1]]
    assert score == pytest.approx(expected, abs=1e-3)
