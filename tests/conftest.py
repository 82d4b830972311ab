import io
import logging
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from hypothesis import settings

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from torch_smt.cli.main import main
from torch_smt.runtime.memory import set_limit

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

os.environ.setdefault("TORCH_SMT_KERNELS", "1")  # jobs as small as the tests' would do without
REAL_GPU = torch.cuda.is_available()
if not REAL_GPU:
    os.environ["TRITON_INTERPRET"] = "1"  # Triton reads it when it is imported


@pytest.fixture(params=["cpu", "gpu"])
def device(request):
    """The CPU with its fused kernels, then a GPU, real if there is one, which runs the tensor code."""
    if request.param == "cpu" or REAL_GPU:
        yield torch.device("cpu") if request.param == "cpu" else GPU
    else:
        with fake_gpu():
            yield GPU


@pytest.fixture(autouse=True)
def plain_logging():
    yield
    log = logging.getLogger("torch_smt")
    log.handlers.clear()
    log.setLevel(logging.NOTSET)
    set_limit(None)


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """Runs a command line in a temporary folder, and checks that it succeeds, or fails with one line."""
    monkeypatch.chdir(tmp_path)

    def run(line, stdin="", fails=False):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        capfd.readouterr()
        status = main(line.split())
        out, err = capfd.readouterr()
        assert bool(status) == fails, err
        if fails:
            assert err.splitlines()[-1].startswith("torch-smt: error: ")
        return SimpleNamespace(out=out, lines=out.split("\n")[:-1], err=err)

    return run


@pytest.fixture(scope="session")
def word_system():
    return smt.train(smt.sample_bitext(), model="word", device="cpu")


@pytest.fixture(scope="session")
def model4_system():
    return smt.train(smt.sample_bitext(), model="word", settings=smt.TrainSettings(model4_passes=1), device="cpu")


@pytest.fixture(scope="session")
def locution_system():
    return smt.train(smt.sample_bitext(), model="locution", device="cpu")


@pytest.fixture(scope="session")
def phrase_system():
    """The sample four times over is enough pairs for the neural model to be trained."""
    settings = smt.TrainSettings(tuning_rounds=0, classes=20, close_matches=True)
    return smt.train(smt.Bitext.of(list(smt.sample_bitext()) * 4), settings=settings, device="cpu")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("TORCH_SMT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("needs the real corpora: set TORCH_SMT_DATA to their folder")
    return folder
