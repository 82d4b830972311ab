import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from tests.fake_gpu import CPU, GPU, fake_gpu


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
        lambda x: x.sum() + torch.ones(3),
        lambda x: torch.tensor(1.0).add_(x.sum()),
        lambda x: torch.add(x.sum(), 1, out=torch.tensor(0.0)),
        lambda x: torch.stack([x.sum(), torch.tensor(1.0)]),
        lambda x: x.index_select(0, torch.tensor(0)),
        lambda x: torch.searchsorted(x, torch.tensor(1.0)),
        lambda x: torch.ones(3).__setitem__(x > 0, 0),
        lambda x: torch.ones(3).__setitem__(torch.arange(3), x),
        lambda x: x + torch.arange(x.long().sum()),
        lambda x: x + torch.tensor([x[0], x[1], x[2]]),
        lambda x: x.tensor_split(x.long()),
        lambda x: x.apply_(abs),
        lambda x: np.asarray(x),
        lambda x: np.from_dlpack(x),
        lambda x: np.ones(3)[x.long()],
        lambda x: x.pin_memory(),
    ],
)
def test_it_raises_where_cuda_would(fault):
    with fake_gpu():
        fault(torch.ones(3))
        with pytest.raises((RuntimeError, TypeError, IndexError)):
            fault(torch.ones(3, device=GPU))


MIXTURES = {
    "a host number": lambda x: x * torch.tensor(2.0),
    "a host number first": lambda x: torch.tensor(2.0) - x,
    "two numbers": lambda x: torch.tensor(2.0) * x.sum(),
    "a host number to choose": lambda x: torch.where(x > 0, x, torch.tensor(2.0)),
    "a host vector": lambda x: x * torch.ones(3),
    "a card's number and a host vector": lambda x: x.sum() * torch.ones(3),
    "a host vector to join": lambda x: torch.cat([x, torch.ones(3)]),
    "host indices": lambda x: torch.ops.aten.index(x, [torch.tensor([0, 1])]),
    "host indices to gather": lambda x: x.gather(0, torch.tensor([0, 1])),
    "a host tensor in the card's shape": lambda x: torch.ones(1).expand_as(x),
    "the card's type": lambda x: torch.ones(1).type_as(x),
    "zeros on the host": lambda x: torch.zeros_like(x, device="cpu"),
}


def outcome(call):
    try:
        return call(torch.ones(3, device=GPU)).device
    except RuntimeError as error:
        assert "device" in str(error).lower()
        return "refused"


@pytest.mark.parametrize("name", MIXTURES)
def test_it_places_or_refuses_as_pytorchs_own_model_of_devices_does(name):
    with FakeTensorMode():
        wanted = outcome(MIXTURES[name])
    with fake_gpu():
        assert outcome(MIXTURES[name]) == wanted


@pytest.mark.parametrize(
    ("call", "place"),
    [
        (lambda x, host: host[x[0]], CPU),
        (lambda x, host: host.narrow(0, x[0], x[1]), CPU),
        (lambda x, host: torch.zeros(x.sum()), CPU),
        (lambda x, host: torch.as_tensor(x, device="cpu"), CPU),
        (lambda x, host: host.copy_(x), CPU),
        (lambda x, host: host.__setitem__(slice(2), x[:2]) or host, CPU),
        (lambda x, host: x.__setitem__(slice(2), host[:2]) or x, GPU),
        (lambda x, host: x.__setitem__(host, host[0]) or x, GPU),
        (lambda x, host: x[host > 0], GPU),
        (lambda x, host: x.new_zeros(host.sum()), GPU),
        (lambda x, host: x.masked_fill(x > 0, host[0]), GPU),
        (lambda x, host: torch.as_tensor(host, device=GPU), GPU),
        (lambda x, host: x.new_tensor([host[0]]), GPU),
    ],
)
def test_it_allows_what_cuda_does_and_leaves_the_operands_in_their_places(call, place):
    with fake_gpu():
        on_card = torch.ones(3, dtype=torch.long, device=GPU)
        host = torch.ones(3, dtype=torch.long)
        assert call(on_card, host).device == place
        assert host.device == CPU
        assert on_card.device == GPU


def test_two_cards_do_not_mix():
    with fake_gpu(cards=2):
        first, second = torch.ones(3, device="cuda"), torch.ones(3, device="cuda:1")
        assert (first.to(second.device) + second).device == torch.device("cuda", 1)
        with pytest.raises(RuntimeError, match="cuda:0 and cuda:1"):
            first.sum() + second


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
