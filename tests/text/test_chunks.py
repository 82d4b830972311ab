"""The quick way through plain lines gives what the full pipeline gives."""

import random
from dataclasses import replace

import pytest

import torch_smt as smt
from torch_smt.text.pipeline.chunks import Chunker
from torch_smt.text.pipeline.tokens import Reserved
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import IndexedText, Vocabulary, split_tokens

WORDS = split_tokens(
    "the The THE dog Dog DOG dog's didn't T-shirt T-SHIRT a A I l'eau L’eau l'ami ami eau qu'il aujourd'hui Paris "
    "paris été ÉTÉ ﬁn fin oʻz o'z ʼa naʼ www mailto Dr étoile étoiles Étoilé собака Собака दुनिया كتاب کتاب كِتاب 개 ǅem"
)
ODD = split_tokens("'tis dogs' - -f a--b a- 2 3,5 e\u0301 a\u20e3 a\u00adb 猫 “a” (b) <b> %s a_b e.g a) ￭ , ; . :")
AFTER_A_WORD = ["", ",", ";", "،", ".", ":", ",,", ";,"]
ENDS = ["", ".", ".", ".", "!", "?", "।", "。", " ?", "..", " ", ",."]


def random_lines(count, seed):
    rng = random.Random(seed)

    def chunk():
        word = rng.choice([*ODD, "", "\t"] if rng.random() < 0.05 else WORDS)
        return word + rng.choice(AFTER_A_WORD) if rng.random() < 0.15 else word

    return [" ".join(chunk() for _ in range(rng.randint(1, 7))) + rng.choice(ENDS) for _ in range(count)]


def full_pipeline_only(monkeypatch):
    monkeypatch.setattr(Chunker, "split", lambda self, line: None)


@pytest.mark.parametrize(
    "options", [{}, {"is_src": True}, {"classes": False}, {"morphology": 60, "is_src": True}, {"protected": ["Dog a"]}]
)
def test_a_tokenizer_learns_and_parses_alike_both_ways(options, monkeypatch):
    corpus = [*random_lines(500, seed=0), *smt.sample_bitext().src[:100]]
    lines = random_lines(1000, seed=1)
    monkeypatch.setattr("torch_smt.text.tokenizer._LINES_FOR_HABITS", 300)

    def results():
        tokenizer = Tokenizer.train(corpus, **options)
        vocabulary = Vocabulary.of(IndexedText.of(corpus, tokenizer.tokenize))
        tokenizer = replace(tokenizer, vocabulary=vocabulary)
        learned = tokenizer.casing.state(), tokenizer.style, tokenizer.boundaries, vocabulary.words
        return learned, tokenizer.tokenize(lines), list(tokenizer.parse(lines))

    quick = results()
    assert 200 < sum(line.is_plain for line in quick[2]) < 800
    full_pipeline_only(monkeypatch)
    assert quick == results()


def test_lines_do_not_share_their_tokens():
    first, second = Tokenizer.untrained().parse(["a dog", "a dog"])
    first.tokens[1].form = "cat"
    assert second.tokens[1].form == "dog"


def test_a_reserved_span_in_a_plain_line_is_one_token():
    (line,) = Tokenizer.untrained().parse(["a big dog"], lambda text: [Reserved(2, 9)])
    assert [token.text for token in line.tokens] == ["a", "big dog"]
