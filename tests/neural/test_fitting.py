import pytest
import torch
from torch.nn.functional import embedding

from torch_smt.neural.fitting import RowAdagrad, Schedule, fit
from torch_smt.tensors.adam import Adam


@pytest.mark.parametrize("size", [3, 100])
def test_repeated_rows_take_one_adagrad_step(device, size):
    table = torch.zeros(size, 2, device=device, requires_grad=True)
    rows = torch.tensor([2, 0, 2], device=device)
    gradients = torch.tensor([[1.0, 3], [-2, 2], [0, 4]], device=device)
    fit("", range(2), lambda _: (embedding(rows, table, sparse=True) * gradients).sum(), {RowAdagrad([table]): 0.5})
    steps = 0.5 * (1 + 0.5**0.5)
    assert not table[3:].any()
    assert table[:3].flatten().tolist() == pytest.approx([steps, -steps, 0, 0, -steps / 5, -steps * 7 / 5], abs=1e-3)


def test_adam_follows_its_formula_and_the_schedule():
    weight = torch.tensor([2.0], requires_grad=True)
    optimizer = Adam([weight], betas=(0.8, 0.9), weight_decay=0.1)
    schedule = Schedule(rising_steps=2, falling_share=0.5)
    losses = fit("", range(6), lambda _: weight.square().sum(), {optimizer: 0.3}, schedule)

    value, mean, square = 2.0, 0.0, 0.0
    for step, share in enumerate([0.5, 1, 1, 1, 2 / 3, 1 / 3], 1):
        assert losses[step - 1].item() == pytest.approx(value**2, rel=1e-5)
        mean = 0.8 * mean + 0.2 * 2 * value
        square = 0.9 * square + 0.1 * (2 * value) ** 2
        value -= 0.3 * share * (0.1 * value + mean / (1 - 0.8**step) / (square / (1 - 0.9**step)) ** 0.5)
    assert weight.item() == pytest.approx(value, rel=1e-5)
    assert weight.grad is None
