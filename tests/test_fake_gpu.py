import pytest
import torch

from tests.fake_gpu import GPU, fake_gpu


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: x + torch.ones(3),
        lambda x: torch.cat([x, torch.ones(3)]),
        lambda x: torch.ones(3)[x.long()],
        lambda x: x.index_select(0, torch.tensor([0])),
        lambda x: x[1:].numpy(),
        lambda x: x.long() @ x.long(),
        lambda x: x.__setitem__(torch.arange(3), torch.ones(3)),
        lambda x: torch.rand(3, device=x.device, generator=torch.Generator()),
    ],
)
def test_it_raises_where_cuda_would(fault):
    with fake_gpu():
        fault(torch.ones(3))
        with pytest.raises((RuntimeError, TypeError)):
            fault(torch.ones(3, device=GPU))


def test_results_stay_on_the_device():
    with fake_gpu():
        values = (torch.arange(4).to(GPU) * torch.tensor(2))[torch.tensor([1, 3])]
        assert values.device == torch.zeros_like(values).device == values.new_ones(0).device == GPU
        assert values[values > 2].cpu().numpy().tolist() == [6]


@pytest.mark.parametrize(
    ("call", "syncs"),
    [
        *((call, 1) for call in (torch.nonzero, torch.unique, torch.bincount, torch.repeat_interleave)),
        (lambda x: x[x > 1], 1),
        (lambda x: x.masked_select(x > 1), 1),
        (lambda x: x[[0, 1]], 1),
        (lambda x: x[torch.tensor([0])], 1),
        (lambda x: x.__setitem__(x + 0, 1), 1),
        (lambda x: (int(x[0]), bool(x[0]), x.tolist(), x.cpu()), 4),
        (lambda x: (x.new_tensor([1]), torch.ones(1).to(GPU), x.copy_(torch.ones(4))), 3),
        (lambda x: torch.ones(1).to(GPU, non_blocking=True), 1),
        (lambda x: torch.ones(1).pin_memory().to(GPU, non_blocking=True), 0),
        (lambda x: (x.sort(), x[x], x.cumsum(0), torch.repeat_interleave(x, output_size=6)), 0),
    ],
)
def test_every_kind_of_sync_is_counted(call, syncs):
    with fake_gpu(counting=True) as gpu:
        call(torch.arange(4, device=GPU))
    assert gpu.syncs.total() == syncs


def test_launches_are_the_operators_that_are_not_views_and_include_the_backward_pass():
    with fake_gpu(counting=True) as gpu:
        values = torch.ones(4, device=GPU).requires_grad_()
        loss = values.view(2, 2).T[0].exp().sum() + torch.ones(9).sum()
        assert gpu.launches.total() == 4
        loss.backward()
        assert gpu.launches.total() > 5
