import random
from pathlib import Path

import pytest
import torch

import torch_smt as smt
from torch_smt.runtime.checkpoint import FORMAT_VERSION


@pytest.fixture(scope="module")
def saved(word_system, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.pt"
    word_system.save(path)
    return path


def test_a_checkpoint_is_plain_data_and_loads_on_either_device(saved, word_system, device):
    assert torch.load(saved, weights_only=True)["format_version"] == FORMAT_VERSION
    lines = smt.sample_bitext("test").src
    loaded = smt.load(saved, device=device)
    assert loaded.device == device
    assert loaded.translate(lines) == word_system.translate(lines)


def test_cut_or_flipped_files_are_refused_or_harmless(saved, word_system, tmp_path):
    data, rng, path, refused = saved.read_bytes(), random.Random(0), tmp_path / "bad.pt", 0
    for number in range(30):
        place = rng.randrange(len(data))
        path.write_bytes(data[:place] + (bytes([data[place] ^ 1]) + data[place + 1 :] if number % 3 else b""))
        try:
            assert smt.load(path).translate(["Le chat dort."]) == word_system.translate(["Le chat dort."])
        except smt.SmtError as error:
            assert "bad.pt" in str(error) and "\n" not in str(error)
            refused += 1
    assert refused > 25


class Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_runs_no_code(tmp_path):
    torch.save({"product": "torch_smt", "payload": Toucher(tmp_path / "ran")}, tmp_path / "model.pt")
    with pytest.raises(smt.SmtError, match="not a torch_smt checkpoint"):
        smt.load(tmp_path / "model.pt")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"product": "other"}, "not a torch_smt checkpoint"),
        ({"format_version": FORMAT_VERSION + 1}, "upgrade torch_smt"),
        ({"kind": "language model"}, "of kind 'language model'"),
        ({"table": {}}, "damaged"),
        ({"weights": {"lm": [float("nan")]}}, "damaged"),
    ],
)
def test_foreign_content_is_named(saved, tmp_path, change, message):
    torch.save({**torch.load(saved, weights_only=True), **change}, tmp_path / "model.pt")
    with pytest.raises(smt.SmtError, match=message):
        smt.load(tmp_path / "model.pt")
