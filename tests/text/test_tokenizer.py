import re
from itertools import pairwise

import pytest
from hypothesis import given, settings, strategies as st

import torch_smt as smt
from torch_smt.text.escapes import escape, unescape
from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.cells import Output, filled_cells
from torch_smt.text.pipeline.joining import join_line
from torch_smt.text.pipeline.scanner import scan
from torch_smt.text.pipeline.tokens import fold
from torch_smt.text.pipeline.writing import SentenceWriter
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import IndexedText, normalize

AWKWARD = st.text("ab É1.,'’-%s{}<>/&;@▁￭￮％猫が。ก\u0301\u00a0\t😀|\\")
CHINESE = ["我喜欢猫。", "他喜欢狗。", "我们喜欢喝茶。", "他们不喜欢喝咖啡。"] * 5


@pytest.mark.slow
@given(AWKWARD | st.text())
def test_split_tokens_hold_every_visible_character_once(line):
    for tokenizer in (ENGLISH, Tokenizer(), IN_PIECES):
        spans = tokenizer.spans(line)
        assert all(end <= start for (_, end), (start, _) in pairwise(spans))
        assert "".join(fold("".join(line[start:end] for start, end in spans)).split()) == "".join(fold(line).split())


def test_aligners_and_translators_cut_a_line_alike():
    lines = [*smt.sample_bitext().src, "L'eau coûte 3,5 euros sur https://example.org/a?b=1, {name}: %s.", *CHINESE]
    for corpus in (smt.sample_bitext().src, CHINESE):
        for_aligning = Tokenizer.train_to_split(corpus)
        for line, parsed in zip(lines, Tokenizer.train(corpus).parse(lines)):
            assert for_aligning.spans(line) == [(token.start, token.end) for token in parsed.tokens]


@pytest.mark.parametrize("kernels", "01")
@given(st.lists(AWKWARD.filter(lambda line: "\u0301" not in line) | st.text("ab \0\r\n\ud800")))
def test_only_ascii_spaces_and_tabs_separate_tokens(kernels, lines):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TORCH_SMT_KERNELS", kernels)
        patch.setattr("torch_smt.text.vocabulary._LINES_PER_STEP", 3)
        text, rows = IndexedText.of(lines), [re.findall("[^ \t\n]+", line) for line in lines]
    assert [[text.words[n] for n in row] for row in text.lines.tolist()] == rows
    assert text.words == list(dict.fromkeys(word for row in rows for word in row))


def copied(tokenizer, line, dropped=None):
    """What comes out if each token translates as itself."""
    (parsed,) = tokenizer.parse([line])
    writer, written = SentenceWriter(tokenizer, tokenizer), []
    for sentence in (sentence for sentence in parsed.sentences if sentence.has_words):
        places = [place for place, token in enumerate(sentence.tokens) if token.text.lower() != dropped]
        output = Output([sentence.tokens[place].form for place in places], [[place] for place in places], places)
        written.append(writer.write(parsed, sentence, filled_cells(sentence, output)))
    return join_line(parsed, written, tokenizer.style)


ENGLISH = Tokenizer.train(smt.sample_bitext().tgt)
IN_PIECES = Tokenizer.train_to_split(CHINESE)
TYPED = [
    "The dog lives in Paris. He is old.",
    "WHERE IS THE DOG?",
    "a ▁ <s> zebra 😀",
    "I like Zürich.",
    "  # The <b>dog</b> (a <i>very <u>old</u></i> one) is\nhere.\n\n- It isn't.\t",
    'He said, "Out of the city." Then <br/> he left...',
    "<p>Add %(name)s, {0}dog and %sB to file(s) in “%s”.</p><!-- note -->",
    "See [the page](https://a.b/c_(d)), **now**, or run `ls -l` with --no-remove.",
    "Open the _cat",
    "Save &As...",
    '<a href="%s">The dog</a> has %d.\\nIt sleeps<sup>1</sup>.',
]


@pytest.mark.parametrize("kind", ["words", "sentencepiece"])
@pytest.mark.parametrize("line", TYPED)
def test_all_that_was_typed_comes_back(kind, line):
    tokenizer = Tokenizer.from_state(Tokenizer.train(smt.sample_bitext().tgt, kind).state())
    assert copied(tokenizer, line) == line
    assert tokenizer.tokenize(["The dog"])[0].startswith("the")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("The dog, zzz, is old.", "The dog, is old."),
        ("The dog is old, zzz.", "The dog is old."),
        ("Zzz, the dog is old.", "The dog is old."),
        ('He said, "The dog is old," zzz, and left.', 'He said, "The dog is old", and left.'),
        ('"Where is the dog?" Zzz. He is old.', '"Where is the dog?" He is old.'),
        ("The dog,, zzz is old.", "The dog,, is old."),
        ("The dog, zzz ... is old.", "The dog,... is old."),
        ("Zzz.", "."),
    ],
)
def test_words_with_no_translation_leave_no_stray_punctuation(line, expected):
    assert copied(ENGLISH, line, dropped="zzz") == expected


BITS = [
    "<b>",
    "</b>",
    "<br>",
    "<x/>",
    "(",
    ")",
    "“",
    "”",
    '"',
    "'",
    "«",
    "»",
    "_",
    "*",
    "&",
    "%s",
    "\n",
    "\\n",
    "  ",
    " ",
    " ",
    ".",
]


@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from([*BITS, "dog", "The", "猫", "1", "-", "`", "\u00ad", "<code>", "</code>", "<p>", "￭"])
    ).map("".join)
    | AWKWARD
    | st.text()
)
def test_any_line_keeps_its_letters_and_tags(line):
    def kept(text):
        text = re.sub(r"\([_&]\w\)", "", text)  # an accelerator that found no word
        return sorted(re.findall(r"</?\w+/?>", text)), sorted(filter(str.isalnum, fold(normalize(text)).upper()))

    assert kept(copied(ENGLISH, line)) == kept(line)


@pytest.mark.parametrize(
    "span",
    r"""example.com settings.py /etc/hosts ~/a/b.c C:\Users\me src/main.py --no-remove --out=x -y %.*s %1$s %(a_b)s {0}
    {a!r:>3} {{a}} ${HOME} $HOME `a` snake_case f() v1.2.3 a@b.org https://a.b/c?d=e&f ३.५ १२,३४५ ٣٫٥ 10:30 2020-01-02
    &amp;""".split(),  # noqa: SIM905
)
def test_a_protected_span_is_one_token(span):
    for line in (f"Use {span} now", f"Use ({span}), or {span}."):
        tokens = next(ENGLISH.parse([line])).tokens
        assert [token.text for token in tokens if token.is_protected] == [span] * line.count(span)


@pytest.mark.parametrize("text", ["e.g. this", "z.B. das", "and/or", "well-known", "U.S. law", "a - b", "va-t-il"])
def test_ordinary_words_are_not_protected(text):
    assert not any(token.is_protected for token in next(ENGLISH.parse([text])).tokens)


def test_apostrophes_split_only_where_the_corpus_shows_a_clitic():
    french = Apostrophes.learn(["l'eau et l’ami de l'île", "une eau un ami une île aujourd'hui"])
    swahili = Apostrophes.learn(["ng'ombe ng'ambo kung'aa", "пам'ять п'ять м'яч", "k'iche' k'iche' k'iche' k'ak"])
    english = Apostrophes.learn(["the dog's cat's did should didn't shouldn't", "dog cat"], inner=True)
    assert [french.split(word) for word in ("L'école", "aujourd'hui")] == [["L'", "école"], ["aujourd'hui"]]
    assert [english.split(word) for word in ("bird's", "hasn't")] == [["bird", "'s"], ["has", "n't"]]
    line = "ng'ombe пам'ять k'iche' wa"
    assert [token.text for token in scan(line, 0, len(line), swahili)] == line.split()


def test_sentences_end_where_a_reader_would_end_them():
    tokenizer = Tokenizer.train(["Er kam bzw. ging am 3. Mai.", "Hund bzw. Katze am 4. Juni.", "Er kam."] * 2)
    sentences = ["Er kam bzw. Sie ging am 5. Juli.", "“Dr. J. Meier kam!”", "Wer?", "他来了。", "Ende"]
    (line,) = tokenizer.parse([" ".join(sentences)])
    assert [line.plain.text[one.start : one.end] for one in line.sentences] == [text.strip("“”") for text in sentences]


def test_elision_is_learned():
    words = "eau ami île orange homme".split(), "chat pain lit héros".split()  # noqa: SIM905
    lines = [*(f"voici l'{word} et {word}" for word in words[0]), *(f"voici le {word}" for word in words[1])] * 3
    elision = Tokenizer.train(lines).style.elision
    cases = {
        ("le", "école"): "l'￭",
        ("l'￭", "zèbre"): "le",
        ("le", "homme"): "l'￭",
        ("le", "héros"): "le",
        ("voici", "eau"): "voici",
    }
    assert {case: elision.before(*case) for case in cases} == cases


def test_the_aligners_words_do_not_depend_on_typing():
    tokenizer = Tokenizer.train_to_split(["l'eau et l'ami", "une eau un ami"])
    line = "L’eau du ch\u00adat, example.com"
    assert tokenizer.plain_forms([line]) == ["l' eau du chat , example.com"]
    assert [line[start:end] for start, end in tokenizer.spans(line)] == [
        "L’",
        "eau",
        "du",
        "ch\u00adat",
        ",",
        "example.com",
    ]


def test_unspaced_text_gets_pieces_by_itself():
    tokenizer = Tokenizer.train(CHINESE)
    tokens = tokenizer.tokenize(["我们不喜欢鱼 OK。"])[0].split()
    assert len(tokens) > 4
    assert copied(tokenizer, "我们不喜欢鱼 OK。") == "我们不喜欢鱼OK。"


@given(st.text("a|\\x7c5\r"))
def test_escapes_are_reversible(word):
    written = escape(word, re.compile(r"\|"))
    assert "|" not in written
    assert unescape(written) == word
