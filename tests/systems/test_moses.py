from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import tokenized_sample, write
from torch_smt.systems.nbest import nbest_lines

LINES = [*tokenized_sample("test").src, "le ||| [ <s> zèbre"]


@pytest.fixture
def exported(cli):
    corpus = smt.Bitext.of([*tokenized_sample(), *[("||| [ <s>", "<s> | [x")] * 3])
    system = smt.train(
        corpus, pretokenized=True, settings=smt.TrainSettings(tuning_rounds=0, classes=0, context_trees=False)
    )
    system.weights = {"unlinked": [0, 0], "rarity": [0], "missing": [0]}
    system.remove_feature("readings")
    system.save("m.pt")
    assert "Moses has no missing, negation, rarity, unlinked" in cli("export -m m.pt -o moses").err
    return system


def test_a_system_survives_mosess_files(cli, exported):
    cli("export -m moses/moses.ini -o back.pt")
    for (ours,), (back,) in zip(exported.nbest(LINES), smt.load("back.pt").nbest(LINES)):
        assert (back.text, back.links) == (ours.text, ours.links)
        assert back.score == pytest.approx(ours.score, abs=0.01)
    assert all(line.count("|") == 9 for line in smt.read_lines("moses/phrase-table.gz"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("KENLM name", "IRSTLM name", r"line 13: IRSTLM is not supported"),
        ("KENLM name", "KENLM oov-feature=1 name", "the option oov-feature is not supported"),
        ("[weight]", "[monotone-at-punctuation]\n[weight]", "monotone-at-punctuation. is not supported"),
        ("Distortion0= ", "Other0= 1\nDistortion0= ", "no feature has that name"),
        ("wbe-msd", "hier-mslr", "only msd-bidirectional-fe"),
        ("KENLM0= ", "KENLM0= 1 ", "takes a list of 1 weight"),
        ("phrase-table.gz", "reordering-table.gz", "line 1: expected 4 probabilities"),
        ("phrase-table.gz", "moses.ini", "line 1: expected src"),
    ],
)
def test_what_cannot_be_read_is_named(exported, old, new, message):
    Path("moses/moses.ini").write_text(Path("moses/moses.ini").read_text().replace(old, new))
    with pytest.raises(smt.SmtError, match=message):
        smt.load("moses/moses.ini")


def test_nbest_lists_are_read_back(cli, exported):
    cli(f"translate -m m.pt --nbest 3 -i {write('input', [*LINES, ''])} -o nbest")
    for read, made in zip(smt.read_nbest("nbest"), exported.nbest([*LINES, ""], 3), strict=True):
        assert [(item.text, item.links) for item in read] == [(item.text, item.links) for item in made]
        assert read[0].features["translation"] == pytest.approx(made[0].features["translation"], abs=1e-3)
    theirs = smt.read_nbest(write("theirs", ["1 ||| a cat  ||| LM0= -4.5 TranslationModel0= -1 -2 ||| -3.25"]))
    assert (theirs[0], theirs[1][0].features, theirs[1][0].score) == (
        [],
        {"LM0": (-4.5,), "TranslationModel0": (-1, -2)},
        -3.25,
    )
    with pytest.raises(smt.SmtError, match="bad, line 1"):
        smt.read_nbest(write("bad", ["0 ||| a cat"]))


def test_no_feature_of_an_nbest_list_looks_sparse_to_moses(tmp_path):
    made = smt.Translation("a", -1.0, {"class_lm": (-2.0,), "close_matches": (1.0, 0.0)}, [], ["a"], [])
    (line,) = nbest_lines([[made]])
    assert line == "0 ||| a ||| class-lm= -2 close-matches= 1 0 ||| -1 ||| "
    assert smt.read_nbest(write(tmp_path / "nbest", [line])) == [[made]]


def test_a_learned_word_order_is_not_exported(tmp_path):
    settings = smt.TrainSettings(tuning_rounds=0, classes=0, context_trees=False, word_order="on")
    system = smt.train(tokenized_sample(), pretokenized=True, settings=settings)
    with pytest.raises(smt.SmtError, match="--word-order off"):
        smt.export_moses(system, tmp_path / "moses")
    assert not (tmp_path / "moses").exists()
