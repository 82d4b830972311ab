import json
import unicodedata

import pytest

import torch_smt as smt
from tests.helpers import tokenized_sample, write

TEXT = tokenized_sample().tgt
TEST = ["", *tokenized_sample("test").tgt, "", "zebra", "the zebra is here", ""]
SWITCHES = [{"bos": bos, "eos": eos} for bos in (True, False) for eos in (True, False)]
ARPA = [
    *["\\data\\", "ngram 1=5", "ngram 2=3", "\\1-grams:"],
    *["-1.5 <unk>", "-99 <s> -0.5", "-0.7 </s>", "-0.4 a -0.25", "-0.6 b -0.125"],
    *["\\2-grams:", "-0.2 <s> a", "-0.1 a b", "-0.3 b </s>", "\\end\\"],
]


@pytest.mark.parametrize("prune", [(), (0, 0, 1), (1, 1, 2)])
def test_kenlm_gives_each_word_the_same(tmp_path, prune, device):
    kenlm = pytest.importorskip("kenlm", reason="needs the oracles extra")
    model = smt.LanguageModel.train(TEXT, smt.LanguageModelSettings(order=4), prune=prune, device=device)
    model.save(tmp_path / "lm.arpa")
    peer = kenlm.Model(str(tmp_path / "lm.arpa"))
    for switches in SWITCHES:
        for line, scores in zip(TEST, model.full_scores(TEST, **switches), strict=True):
            expected = list(peer.full_scores(line, **switches))
            assert [score[0] for score in scores] == pytest.approx([score[0] for score in expected], abs=1e-4)
            assert [score[1:] for score in scores] == [score[1:] for score in expected]
        assert model.score(TEST, **switches) == pytest.approx([peer.score(line, **switches) for line in TEST], abs=1e-4)
    words = " ".join([*TEXT, *TEST]).split()
    assert [word in model for word in words] == [word in peer for word in words]


@pytest.mark.parametrize("switches", SWITCHES)
def test_words_add_up_to_their_line_and_to_the_perplexity(switches, device, monkeypatch):
    monkeypatch.setattr("torch_smt.lm.language_model._LINES_PER_STEP", 7)
    model = smt.LanguageModel.train(TEXT, smt.LanguageModelSettings(order=3), device=device)
    logs = [[word.log10_probability for word in line] for line in model.full_scores(TEST, **switches)]
    assert list(map(len, logs)) == [len(line.split()) + switches["eos"] for line in TEST]
    assert model.score(TEST, **switches) == pytest.approx(list(map(sum, logs)), abs=1e-4)
    mean = sum(map(sum, logs)) / sum(map(len, logs))
    assert model.perplexity(TEST, **switches) == pytest.approx(10**-mean, rel=1e-4)
    assert model.full_scores([], **switches) == []
    assert model.full_scores([""], bos=switches["bos"], eos=False) == [[]]


def test_a_word_is_known_however_its_accents_are_typed():
    model = smt.LanguageModel.train(["un café"])
    assert unicodedata.normalize("NFD", "café") in model
    assert "" not in model
    assert "<unk>" not in model


def test_the_command_scores_words_as_by_hand(cli):
    write("lm.arpa", ARPA)
    whole, empty = map(json.loads, cli("lm score -m lm.arpa --words", "<s> a b c </s>\n\n").lines)
    assert whole == {
        "score": -2.625,
        "words": ["a", "b", "c", "</s>"],
        "scores": [-0.2, -0.1, -1.625, -0.7],
        "ngram_lengths": [2, 2, 1, 1],
        "oov": [False, False, True, False],
    }
    assert empty["scores"] == [-1.2]
    assert cli("lm score -m lm.arpa --no-bos", "a b\n").lines == ["-0.8000"]
    assert cli("lm score -m lm.arpa --no-eos", "a b\n").lines == ["-0.3000"]
    assert json.loads(cli("lm score -m lm.arpa --words --no-bos --no-eos", "a b\n").out)["scores"] == [-0.4, -0.1]
    assert "one word" in cli("lm score -m lm.arpa --perplexity --no-eos", "\n", fails=True).err
    assert "either" in cli("lm score -m lm.arpa --perplexity --words", "a\n", fails=True).err
