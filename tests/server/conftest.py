import shutil

import pytest

import torch_smt as smt
from tests.server.serving import serving


def _trained(folder, corpus, **settings):
    path = folder / f"{'-'.join(corpus.languages)}.pt"
    quick = {"tuning_rounds": 0, "classes": 0, "neural_passes": 0, "context_trees": False}
    smt.train(corpus, settings=smt.TrainSettings(**quick, **settings), device="cpu").save(path)
    return path


@pytest.fixture(scope="session")
def fr_en(tmp_path_factory):
    """It stores no sentences."""
    sample = smt.sample_bitext()
    return _trained(tmp_path_factory.mktemp("served"), smt.Bitext(sample.src, sample.tgt, languages=("fr", "en")))


@pytest.fixture(scope="session")
def en_fr(tmp_path_factory):
    """It has a memory, and a region in its tag."""
    sample = smt.sample_bitext()
    corpus = smt.Bitext(sample.tgt, sample.src, languages=("en", "fr-CA"))
    return _trained(tmp_path_factory.mktemp("served"), corpus, translation_memory="on")


@pytest.fixture(scope="session")
def system(fr_en):
    return smt.load(fr_en, device="cpu")


@pytest.fixture(scope="session")
def client(fr_en, en_fr):
    with serving(fr_en, en_fr) as client:
        yield client


@pytest.fixture
def own_copy(fr_en, tmp_path):
    return shutil.copy(fr_en, tmp_path / "own.pt")


@pytest.fixture
def learner(own_copy):
    with serving(own_copy, learns=True) as client:
        yield client
