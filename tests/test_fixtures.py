import json

import pytest
import torch

import torch_smt as smt
from tests.fixtures.make import ALIGNERS, PHRASE_ALIGNERS, TRANSLATORS, TREES, outputs_of
from tests.helpers import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
STORED = sorted(FIXTURES.glob("format-*/*.pt"))


def short_name(path):
    return f"{path.parent.name}/{path.stem}"


def expected_outputs(path):
    expected = json.loads((path.parent / "outputs.json").read_text(encoding="utf-8"))[path.stem]
    if (path.parent / "changes.json").exists():
        expected |= json.loads((path.parent / "changes.json").read_text(encoding="utf-8")).get(path.stem, {})
    return {line: [text, pytest.approx(number, abs=0.01)] for line, (text, number) in expected.items()}


def load(path):
    if path.stem in TRANSLATORS:
        return smt.load(path, device="cpu")
    if path.stem in ALIGNERS:
        return smt.Aligner.load(path, device="cpu")
    if path.stem in PHRASE_ALIGNERS:
        return smt.PhraseAligner.load(path, device="cpu")
    if path.stem in TREES:
        return smt.ContextualGlossary.load(path, device="cpu")
    if path.stem == "concordance":
        return smt.Concordance.load(path)
    return smt.LanguageModel.load(path, device="cpu")


@pytest.fixture(params=STORED, ids=short_name)
def path(request, monkeypatch):
    if request.param.stem == "aligner":
        # It knows so few words that two alignments tie exactly, and the fused Viterbi rounds towards the other.
        monkeypatch.setenv("TORCH_SMT_KERNELS", "0")
    return request.param


def test_a_stored_checkpoint_gives_what_it_gave(path):
    assert outputs_of(path) == expected_outputs(path)


def test_it_gives_the_same_after_it_is_saved_again(path, tmp_path):
    load(path).save(tmp_path / path.name)
    assert outputs_of(tmp_path / path.name) == expected_outputs(path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1/all-parts", "format-2/word", "format-2/french-aligner", "format-3/names"])
def test_it_is_converted_on_the_device_that_it_is_loaded_to(name, device):
    path = FIXTURES / f"{name}.pt"
    assert outputs_of(path, device) == expected_outputs(path)


@pytest.mark.parametrize(
    "path", [path for path in STORED if path.stem in ("phrase", "word", "locution")], ids=short_name
)
def test_a_stored_translator_can_be_updated_and_reported_on(path, tmp_path):
    system = load(path)
    had_a_memory = path.parent.name == "format-4"
    assert (system.translate(["Bonjour."]) == ["Good day to you."]) == had_a_memory
    system.update([("Salut.", "Hi there.")])
    assert system.translate(["Salut."]) == ["Hi there."]
    smt.write_report(tmp_path / "report.html", system, [("Le chien dort.", "The dog is sleeping.")])
    assert "chien" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("version", "name", "parts"),
    [
        (1, "all-parts", "networks class_model"),
        (2, "all-parts", "networks class_model trees"),
        (3, "all-parts", "networks class_model trees word_order"),
        (3, "names", "transliterator"),
        (3, "pieces", "new_words"),
        (4, "all-parts", "networks class_model affix_model trees word_order global_lexicon rescorer"),
        (4, "all-parts", "close_matches memory"),
        (4, "names", "transliterator"),
        (4, "pieces", "new_words"),
    ],
)
def test_the_stored_systems_hold_every_part(version, name, parts):
    content = torch.load(FIXTURES / f"format-{version}" / f"{name}.pt", weights_only=True)
    assert [part for part in parts.split() if not content[part]] == []
