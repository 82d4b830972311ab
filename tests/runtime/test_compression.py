import pytest
import torch

import torch_smt as smt
from torch_smt.runtime.checkpoint import read_checkpoint, write_checkpoint


def read(path):
    return read_checkpoint(path, {"test": lambda state: state}, torch.device("cpu"))


def large_tensors():
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(40_000, 3, generator=generator)
    noise[:4, 0] = torch.tensor([torch.nan, torch.inf, -torch.inf, -0.0])
    edges = [(0, 255), (0, 256), (-1, 5), (-(2**15), 2**15 - 1), (0, 2**15), (0, 2**31), (-(2**63), 2**63 - 1)]
    return [
        *(torch.tensor(pair).repeat(10_000) for pair in edges),
        *(noise.to(kind) for kind in (torch.float16, torch.bfloat16, torch.float32, torch.float64)),
        noise.T,
        noise.view(200, 20, 30),
        noise > 0,
        torch.arange(30_000, dtype=torch.int32),
        torch.zeros(0, 3),
        torch.tensor(7),
    ]


def test_a_compressed_checkpoint_gives_back_every_bit(tmp_path):
    tensors = large_tensors()
    state = {"nested": {"pair": (tensors[0], "text")}, "all": tensors}
    write_checkpoint(tmp_path / "a.pt", "test", state, compressed=True)
    assert state["all"] is tensors
    assert all(isinstance(tensor, torch.Tensor) for tensor in tensors)
    back = read(tmp_path / "a.pt")
    assert torch.equal(back["nested"]["pair"][0], tensors[0])
    for given, loaded in zip(tensors, back["all"], strict=True):
        assert (loaded.dtype, loaded.shape) == (given.dtype, given.shape)
        assert torch.equal(*(tensor.contiguous().view(-1).view(torch.uint8) for tensor in (given, loaded)))


def test_small_numbers_take_little_room(tmp_path):
    ids = torch.randint(256, (100_000,), generator=torch.Generator().manual_seed(0))
    write_checkpoint(tmp_path / "a.pt", "test", {"ids": ids}, compressed=True)
    assert (tmp_path / "a.pt").stat().st_size < 105_000


@pytest.mark.parametrize(
    "change",
    [
        lambda stored: {"shape": [30_001]},
        lambda stored: {"sizes": stored["sizes"][:1]},
        lambda stored: {"compressed planes": stored["compressed planes"].flip(0)},
    ],
)
def test_planes_that_do_not_fit_are_refused(change, tmp_path):
    path = tmp_path / "a.pt"
    write_checkpoint(path, "test", {"ids": torch.arange(30_000)}, compressed=True)
    content = torch.load(path, weights_only=True)
    content["ids"] |= change(content["ids"])
    torch.save(content, path)
    with pytest.raises(smt.SmtError, match=r"a\.pt: the checkpoint is damaged"):
        read(path)
