from unittest import mock

import pytest
import torch

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from tests.helpers import write
from torch_smt.decode.search import decoder
from torch_smt.lm.ngrams import NgramModel
from torch_smt.runtime import device as devices
from torch_smt.runtime.parallel import map_batches

CPU = torch.device("cpu")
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


@pytest.fixture
def own_choice(monkeypatch):
    """Lets the package choose between kernels and tensor code, as it does outside the tests."""
    monkeypatch.delenv("TORCH_SMT_KERNELS")


def test_outside_a_job_a_step_goes_by_its_own_size(own_choice):
    assert devices.uses_kernels(CPU, 10**7)
    assert not devices.uses_kernels(CPU, 100)


def test_the_outermost_job_chooses_until_it_ends(own_choice):
    with devices.job_of(10, least=5), devices.job_of(1, least=5):
        assert devices.uses_kernels(CPU)
    with devices.job_of(1, least=5), devices.job_of(10, least=5):
        assert not devices.uses_kernels(CPU, 10**7)
    assert not devices.uses_kernels(CPU)


def test_a_jobs_threads_follow_its_choice(own_choice):
    with mock.patch.object(torch, "get_num_threads", lambda: 2), mock.patch.object(torch, "set_num_threads"):
        with devices.job_of(10, least=5):
            assert all(map_batches(devices.uses_kernels, [CPU] * 3, CPU))
        assert not any(map_batches(devices.uses_kernels, [CPU] * 3, CPU))


@pytest.mark.parametrize(("beam", "is_fused"), [(32, False), (500, True)])
@pytest.mark.slow
def test_a_wide_beam_makes_a_small_file_a_large_job(beam, is_fused, phrase_system, cli, own_choice):
    phrase_system.save("m.pt")
    write("test.fr", smt.sample_bitext("test").src)
    with mock.patch.object(decoder, "fused_paths", wraps=decoder.fused_paths) as fused_search:
        cli(f"translate -m m.pt -i test.fr --beam {beam}")
    assert fused_search.called == is_fused
    assert not devices.uses_kernels(CPU)
