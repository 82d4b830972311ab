import pytest

import torch_smt as smt
from tests.helpers import ROOT
from torch_smt.checkpoint import FORMAT_VERSION

FOLDERS = [ROOT / "tests" / "fixtures" / f"format-{version}" for version in range(1, FORMAT_VERSION + 1)]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_stored_checkpoints_give_what_they_gave(folder, device):
    for kind, score in {"word": -23.16783, "phrase": -13.65265}.items():
        ((found,),) = smt.load(folder / f"{kind}.pt", device=device).nbest(["Le chien dort sur le lit."])
        assert (found.text, found.score) == ("The dog is sleeping on the bed.", pytest.approx(score, abs=1e-3))
    pair = smt.Aligner.load(folder / "aligner.pt", device=device).align([("Un chat noir.", "A black cat.")])[0]
    assert (str(pair), pair.score) == ("0-0 0-1 1-2 3-3", pytest.approx(0.33965, abs=1e-3))
    model = smt.LanguageModel.load(folder / "lm.pt", device=device)
    assert model.score(["The dog is hungry."]) == pytest.approx([-2.03641], abs=1e-4)
