from unittest import mock

import pytest
import torch

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from torch_smt.lm.ngrams import NgramModel
from torch_smt.runtime import device as devices

NO_IMAGE = "CUDA error: no kernel image is available for execution on the device"


@pytest.fixture
def untried_card():
    devices._gpu_works.cache_clear()
    with fake_gpu():
        yield
    devices._gpu_works.cache_clear()


def test_auto_takes_a_card_that_works(untried_card, caplog):
    assert devices.resolve_device("auto") == GPU
    assert not caplog.records


def test_auto_leaves_a_broken_card_with_one_warning(untried_card, caplog):
    with mock.patch.object(torch, "ones", side_effect=RuntimeError(f"{NO_IMAGE}\nCompile with TORCH_USE_CUDA_DSA")):
        assert devices.resolve_device("auto") == torch.device("cpu")
        assert devices.resolve_device("auto") == torch.device("cpu")
        assert devices.resolve_device("cuda") == GPU
    assert caplog.messages == [f"the GPU does not work, so the CPU takes over ({NO_IMAGE})"]


def test_a_cuda_error_while_loading_is_not_blamed_on_the_checkpoint(tmp_path):
    smt.LanguageModel.train(["a b"], device="cpu").save(tmp_path / "lm.pt")
    failing = mock.patch.object(NgramModel, "from_state", side_effect=RuntimeError(NO_IMAGE))
    with failing, pytest.raises(RuntimeError, match=NO_IMAGE):
        smt.LanguageModel.load(tmp_path / "lm.pt", device="cpu")
