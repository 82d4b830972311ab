"""What the tokeniser learns of a language's letters. The sample words are model-written."""

from itertools import accumulate, product

import pytest
import regex
from hypothesis import given, strategies as st

import torch_smt as smt
from tests.helpers import INPUTS
from torch_smt.text.graphemes import graphemes
from torch_smt.text.pipeline.keyboard import Keyboard
from torch_smt.text.pipeline.letters import LetterMarks
from torch_smt.text.subwords import SubwordModel
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.unspaced import has_stretches_to_cut, is_unspaced

QUICK = smt.TrainSettings(tuning_rounds=0)


def sentences(words, frames=("ja {} on", "{} ei ole.", "se on {}, ja")):
    return [frame.format(word) for word, frame in product(words, frames)]


def both_tokenizers(lines, translations=None):
    translations = translations or ["a translation"] * len(lines)
    learned = Tokenizer.train(lines, translations=translations), Tokenizer.train_to_split(lines, "auto", translations)
    return [Tokenizer.from_state(tokenizer.state()) for tokenizer in learned]


@pytest.mark.parametrize(
    ("words", "new"),
    [
        (["col·lecció", "pel·lícula", "novel·la"], "síl·laba"),
        (['דו"ח', 'צה"ל', 'תנ"ך'], 'חו"ל'),
        (["EU:n", "YK:ssa", "EU:lle", "USA:n"], "BBC:lle"),
        (["!gâi", "!nâ", "!khōs", "ǁî"], "!gû"),
        (["m+k+", "kuit+", "+katet+", "p+kwane", "n+ki", "w+ta", "hutamek+", "+xa", "+ki", "ts+"], "+y+ri+"),
    ],
)
def test_the_corpus_shows_which_marks_are_letters(words, new):
    for_translating, for_aligning = both_tokenizers(sentences(words))
    line = f'se on "{new}": ja {words[0]}!'
    expected = ["se", "on", '"', new, '"', ":", "ja", words[0], "!"]
    assert [token.form for token in next(for_aligning.split([line]))] == expected
    (parsed,) = for_translating.parse([f"ja {new} on"])
    assert [(token.text, token.is_protected) for token in parsed.tokens] == [("ja", False), (new, False), ("on", False)]


@pytest.mark.parametrize(
    ("words", "translated"),
    [
        (["on/ja", "ja/se", "se/ole", "ei/on"], False),  # its parts are words
        (["#kesä", "#talvi", "@matti", "@liisa", "#kevät", "@pekka"], True),  # it is copied
        (["kuva:Reuters", "kuva:Lehti", "lähde:Yle"], False),  # a space is missing
        (['"tulen"sanoi', '"menen"vastasi', '"olen"huusi'], False),  # it closes a quotation
        (["¿dónde", "¿cuándo", "¡hola", "*tärkeä*", "*uusi*", "*vanha*"], False),
    ],
)
def test_punctuation_and_syntax_are_no_letters(words, translated):
    lines = sentences(words)
    assert not LetterMarks.learn(lines, lines if translated else [])


def test_a_word_with_a_mark_is_translated_and_aligned_whole():
    corpus = smt.read_bitext(INPUTS / "marks-inside-words-en-ca.tsv")
    assert smt.build_glossary(corpus).best()["film"] == "pel·lícula"
    assert smt.train(corpus.swapped(), settings=QUICK).translate(["Veig la novel·la."]) == ["I see the novel."]
    assert smt.Aligner(raw=True).train(corpus)[0].tgt_tokens == ["Veig", "la", "col·lecció", "."]


def test_graphemes_keep_what_cannot_stand_alone():
    assert graphemes("フィルター") == ("フィ", "ル", "ター")
    assert graphemes("เก้าอี้") == ("เก้า", "อี้")
    assert graphemes("ខ្មែរ") == ("ខ្មែ", "រ")


@given(st.lists(st.text("กขเโาำ้ี่ะકિર્ેंক্ষアィーa\u0301", min_size=1, max_size=8), min_size=1, max_size=12))
def test_no_piece_ends_inside_a_grapheme(words):
    models = SubwordModel.train(words * 20, 40, 12), SubwordModel.of_counts(dict.fromkeys(words, 9), 40)
    for model, word in product(models, [*words, "".join(words)]):
        pieces = SubwordModel.from_state(model.state())(word)
        assert "".join(pieces) == word
        assert set(accumulate(map(len, pieces))) <= {match.end() for match in regex.finditer(r"\X", word)}


def test_no_thai_translation_starts_with_a_mark():
    glossary = smt.build_glossary(smt.read_bitext(INPUTS / "cut-inside-letter-en-th.tsv"))
    assert len(glossary) > 10
    assert [entry.tgt for entry in glossary if regex.match(r"\p{M}|[เแโใไา]$", entry.tgt)] == []


def test_unspaced_stretches_are_cut_however_much_latin_stands_beside_them():
    corpus = smt.read_bitext(INPUTS / "latin-heavy-zh-en.tsv")
    assert is_unspaced(corpus.src)
    (best,) = smt.train(corpus, settings=QUICK).nbest(["PostgreSQL 无法打开插件。"])[0]
    assert best.unknown == []
    assert best.text.startswith("PostgreSQL cannot open")
    assert "plugin" in best.text


def test_a_few_unspaced_lines_are_cut_and_words_that_were_split_are_not():
    mostly_french = [*smt.sample_bitext().src, *["我们喜欢喝茶。", "他们不喜欢喝咖啡。"] * 3]
    assert not is_unspaced(mostly_french)
    for tokenizer in both_tokenizers(mostly_french):
        forms = [token.form for token in next(tokenizer.split(["Le chien 他们喜欢喝茶"]))]
        assert forms[:2] == ["Le", "chien"]
        assert len(forms) > 3
    assert not has_stretches_to_cut(["我们 喜欢 Docker Desktop 。", "他们 不 喜欢 咖啡 。"])


@pytest.mark.parametrize("typed", "ʻ'‘’`")
def test_an_apostrophe_is_read_as_the_letter_that_the_corpus_has(typed):
    corpus = smt.read_bitext(INPUTS / "keyboard-variants-uz-en.tsv")
    lines = [line.replace("ʻ", typed) for line in ("Bogʻ katta.", "Men qogʻozni koʻrdim.")]
    assert smt.train(corpus, settings=QUICK).translate(lines) == ["The garden is big.", "I saw the paper."]
    assert Tokenizer.train_to_split(corpus.src).plain_forms(lines) == ["bogʻ katta .", "men qogʻozni koʻrdim ."]


def test_a_first_letter_may_be_typed_as_an_apostrophe():
    for tokenizer in both_tokenizers(sentences(["ʻōlelo", "ʻāina", "Hawaiʻi"])):
        assert tokenizer.plain_forms(["ja 'ōlelo 'on'"]) == ["ja ʻōlelo ' on '"]


def test_the_rarer_keyboard_is_read_as_the_commoner_in_training_too():
    persian = ["این کتاب است", "یک کتاب دارم", "کتاب یک دوست"]
    arabic_keys = [line.replace("ی", "ي").replace("ک", "ك") for line in persian]
    for_translating, for_aligning = both_tokenizers([*persian * 2, *arabic_keys])
    assert for_translating.tokenize(arabic_keys) == persian
    assert for_aligning.plain_forms(arabic_keys) == persian


def test_letters_that_one_line_mixes_are_different_letters():
    assert Keyboard.learn(["سړی او سړي"] * 5 + ["سړی"]).spelled("سړي") == "سړي"
    assert Keyboard.learn(["على في", "إلى علي"]).spelled("على علي") == "على علي"


def test_words_that_end_in_an_apostrophe_and_hold_another_stay_whole():
    lines = sentences(["ma'ala'", "mo'ula'", "ma'al", "mo'ul"])
    assert Tokenizer.train(lines, is_src=True).tokenize(["ja ma'al on"]) == ["ja ma'al on"]
