import re

import pytest
from hypothesis import given, strategies as st

import torch_smt as smt
from torch_smt.text.escapes import escape, unescape
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import IndexedText, split_tokens
from torch_smt.text.words import join_words, split_words

AWKWARD = st.text("ab É1.,'’-%s{}<>/&;@▁￭￮％猫が。ก\u0301\u00a0\t😀|\\")
CHINESE = ["我喜欢猫。", "他喜欢狗。", "我们喜欢喝茶。", "他们不喜欢喝咖啡。"] * 5


@given(AWKWARD | st.text())
def test_splitting_is_reversible(line):
    assert join_words(split_tokens(split_words([line])[0])) == " ".join(split_tokens(line))


def test_words_split_where_a_reader_would():
    line = "L'eau (3,5 l) isn't at https://example.org/a?b=1, {name}: %s."
    tokens = "L'￭ eau (￭ 3,5 l ￭) isn ￭'t at https://example.org/a?b=1 ￭, {name} ￭: %s ￭."
    assert split_words([line]) == [tokens]


@given(st.lists(AWKWARD.filter(lambda line: "\u0301" not in line)))
def test_only_ascii_spaces_and_tabs_separate_tokens(lines):
    text = IndexedText.of(lines)
    assert [[text.words[n] for n in row] for row in text.lines.tolist()] == [re.findall("[^ \t]+", x) for x in lines]


@pytest.mark.parametrize("kind", ["words", "sentencepiece"])
def test_case_and_spacing_come_back(kind):
    tokenizer = Tokenizer.from_state(Tokenizer.train(smt.sample_bitext().tgt, kind).state())
    for line in ["The dog lives in Paris. He is old.", "WHERE IS THE DOG?", "a ▁ <s> zebra 😀", "I like Zürich."]:
        assert tokenizer.detokenize(tokenizer.tokenize([line])[0].split(), line) == line
    assert tokenizer.tokenize(["The dog"])[0].startswith("the")


def test_unspaced_text_gets_pieces_by_itself():
    tokenizer = Tokenizer.train(CHINESE)
    tokens = tokenizer.tokenize(["我们不喜欢鱼 OK。"])[0].split()
    assert len(tokens) > 4
    assert tokenizer.detokenize(tokens, "") == "我们不喜欢鱼 OK。"


@given(st.text("a|\\x7c5\r"))
def test_escapes_are_reversible(word):
    written = escape(word, re.compile(r"\|"))
    assert "|" not in written
    assert unescape(written) == word
