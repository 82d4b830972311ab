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


def test_results_stay_on_the_device_and_syncs_are_counted():
    with fake_gpu() as gpu:
        values = (torch.arange(4).to(GPU) * torch.tensor(2))[torch.tensor([1, 3])]
        assert values.device == torch.zeros_like(values).device == values.new_ones(0).device == GPU
        assert gpu.syncs == 0
        assert values[values > 2].cpu().numpy().tolist() == [6]
        assert int(values.sum()) == 8
        assert gpu.syncs == 3
