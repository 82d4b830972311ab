import pytest

import torch_smt as smt
from tests.helpers import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
SCORES = {
    1: {"word": -23.16783, "phrase": -13.65265, "aligner": 0.33965, "lm": -2.03641},
    2: {"word": -23.82632, "phrase": -4.36031, "locution": -0.27511, "aligner": -0.27341, "lm": -2.85400},
    3: {"word": -20.00846, "phrase": -0.79642, "locution": 2.9829, "aligner": -0.27898, "lm": -1.84794},
    4: {"word": -20.00846, "phrase": 4.16013, "locution": 2.9829, "aligner": -0.27898, "lm": -1.84794},
}


@pytest.mark.parametrize("version", SCORES)
def test_stored_checkpoints_give_what_they_gave(version, device, tmp_path):
    folder, scores = FIXTURES / f"format-{version}", SCORES[version]
    for kind in scores.keys() & {"word", "phrase", "locution"}:
        system = smt.load(folder / f"{kind}.pt", device=device)
        system.save(tmp_path / "again.pt")
        for loaded in (system, smt.load(tmp_path / "again.pt", device=device)):
            ((found,),) = loaded.nbest(["Le chien dort sur le lit."])
            assert (found.text, found.score) == (
                "The dog is sleeping on the bed.",
                pytest.approx(scores[kind], abs=1e-3),
            )
            assert (loaded.translate(["Bonjour."]) == ["Good day to you."]) == (version >= 4)
            loaded.update([("Salut.", "Hi there.")])
            assert loaded.translate(["Salut."]) == ["Hi there."]
        smt.write_report(tmp_path / "report.html", system, [("Le chien dort.", "The dog is sleeping.")])
    pair = smt.Aligner.load(folder / "aligner.pt", device=device).align([("Un chat noir.", "A black cat.")])[0]
    assert (str(pair), pair.score) == ("0-0 0-1 1-2 3-3", pytest.approx(scores["aligner"], abs=1e-3))
    model = smt.LanguageModel.load(folder / "lm.pt", device=device)
    assert model.score(["The dog is hungry."]) == pytest.approx([scores["lm"]], abs=1e-4)


@pytest.mark.parametrize(
    ("version", "links"), [(2, "0:1-0:1 1:3-1:4 ||| 0-0 1-1 2-2 2-3"), (3, "1:2-1:2 ||| 1-1"), (4, "1:2-1:2 ||| 1-1")]
)
def test_the_kinds_that_came_with_format_2_give_what_they_gave(version, links, device):
    folder = FIXTURES / f"format-{version}"
    aligner = smt.PhraseAligner.load(folder / "phrase-aligner.pt", device=device)
    assert str(aligner.align([("Le chien dort.", "The dog is sleeping.")])[0]) == links
    trees = smt.ContextualGlossary.load(folder / "trees.pt", device=device)
    assert trees.choose(["Le chien dort."]) == [[("le", "the"), ("chien", "dog"), ("dort", "sleeping"), (".", ".")]]
