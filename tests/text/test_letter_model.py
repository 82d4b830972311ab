import itertools
import math

import pytest

import torch_smt as smt
from torch_smt.text import letter_model
from torch_smt.text.language_identity import other_language_of
from torch_smt.text.letter_model import LetterModel, commonest_words, words_of

TRAIN = smt.sample_bitext()
TEST = smt.sample_bitext("test")


def test_the_probabilities_of_all_words_sum_to_one(monkeypatch):
    monkeypatch.setattr(letter_model, "_ALPHABET", 4)  # a, b, the unseen c, and the end of a word
    model = LetterModel(["a", "ab", "b", "ba"])
    words = ["".join(letters) for length in range(9) for letters in itertools.product("abc", repeat=length)]
    assert sum(math.exp(model.log_probability([word])) for word in words) == pytest.approx(1, abs=0.005)


def test_words_are_lower_case_prose():
    assert words_of("Open <b>%(name)s</b> at https://a.b/c {count} 3 times") == ["open", "at", "times"]
    assert words_of("GTK の設定") == ["gtk", "の", "設", "定"]


def test_lines_score_as_their_words_do():
    model = LetterModel.of_lines(TRAIN.tgt)
    lines = [*TEST.tgt[:3], "", "12 %s", TEST.src[0]]
    scores = model.score_lines(lines)
    assert scores.log_probability.tolist() == pytest.approx([model.log_probability(words_of(line)) for line in lines])
    assert scores.gain[0].item() == pytest.approx(model.gain(words_of(lines[0])))
    assert scores.letters[3:5].tolist() == [0, 0]
    assert model.score_lines([]).gain.tolist() == []


def test_each_side_prefers_its_own_new_lines():
    french = LetterModel.of_lines(TRAIN.src)
    english = LetterModel.of_lines(TRAIN.tgt)
    for lines, own, other in ((TEST.src, french, english), (TEST.tgt, english, french)):
        assert (own.score_lines(lines).log_probability > other.score_lines(lines).log_probability).all()


@pytest.mark.parametrize(("tag", "found"), [("fr", None), ("fr-CA", None), ("de", "fr"), ("ru", "fr"), ("ja", "fr")])
def test_a_tag_is_held_against_the_words(tag, found):
    assert other_language_of(commonest_words(TRAIN.src), tag) == found
