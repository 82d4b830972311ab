"""The quick way to finish a plain line's translation gives what the full one gives."""

import pickle
import random
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import torch_smt as smt
from torch_smt.systems.parts.guesses import src_words
from torch_smt.text.pipeline.cells import Output, filled_cells
from torch_smt.text.pipeline.chunks import Chunker
from torch_smt.text.pipeline.elision import Elision
from torch_smt.text.pipeline.joining import join_line
from torch_smt.text.pipeline.plain_writing import PlainWriter
from torch_smt.text.pipeline.style import Style
from torch_smt.text.pipeline.writing import SentenceWriter
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import split_tokens

SRC_WORDS = split_tokens("the The dog DOG dog's a A I Paris e-mail sleeps, water")
FORMS = split_tokens("le le la l'￭ eau ami chien chien homme Paris iPhone ￭s ￭'s ￭-￭ ￭, ￭. ￭. ￭! ￭: ￭... ' 2 M dr é")
ODD_FORMS = split_tokens("“￭ ￭” (￭ ｟number｠ ｟term｠ ￮ ￭ 猫 。 ％glue％ &quot;")
FRENCH = Style(
    apostrophe="’",
    ellipsis="…",
    space_before={"!": "\u00a0", ":": " "},
    stops_a_line=0.9,
    elision=Elision({"le": "l'￭", "la": "l'￭"}, {"homme": True}),
)


@pytest.mark.parametrize("style", [FRENCH, Style()])
def test_a_plain_line_is_written_alike_both_ways(style):
    rng = random.Random(0)
    src = Tokenizer.train(smt.sample_bitext().tgt)
    tgt = replace(Tokenizer.train(["Le chien dit : Oui.", "Le chien dort."] * 3), style=style)
    writer = SentenceWriter(src, tgt)
    lines = [" ".join(rng.choices(SRC_WORDS, k=rng.randint(1, 4))) + rng.choice(["", ".", "!"]) for _ in range(6000)]
    parsed = list(src.parse(lines))
    outputs = [
        [rng.choice(ODD_FORMS if rng.random() < 0.03 else FORMS) for _ in range(rng.randint(0, 6))] for _ in lines
    ]
    distinct = [*dict.fromkeys(FORMS + ODD_FORMS)]
    numbers = np.array([distinct.index(form) for forms in outputs for form in forms])
    plain_writer = PlainWriter(writer)
    texts = plain_writer.write(parsed, distinct, numbers, np.cumsum([0, *map(len, outputs)]))
    written_quickly = 0
    for line, forms, text in zip(parsed, outputs, texts, strict=True):
        (sentence,) = line.sentences
        origins = [rng.randrange(len(sentence.tokens)) for _ in forms]
        if text is not None:
            cells = filled_cells(sentence, Output(forms, [[origin] for origin in origins], origins))
            assert text == join_line(line, [writer.write(line, sentence, cells)], style)
            written_quickly += 1
    assert written_quickly > 1000
    assert pickle.loads(pickle.dumps(plain_writer)).writer.tgt.style == style


@pytest.mark.slow
def test_translations_have_the_same_fields_both_ways(phrase_system, monkeypatch):
    corpus = smt.sample_bitext()
    rng = random.Random(0)
    words = [*" ".join(corpus.src[:150]).split(), *["Zorblax", "blorfing", "chienz", "ne", "pas"] * 30]
    lines = [*corpus.src[:30], *(" ".join(rng.choices(words, k=rng.randint(1, 6))) for _ in range(100))]

    def translations():
        return [list(map(asdict, found)) for found in phrase_system.nbest(lines, 3)]

    quick = translations()
    assert phrase_system.translate(lines) == [best.text for (best,) in phrase_system.nbest(lines)]
    assert any(found[0]["problems"] for found in quick)
    monkeypatch.setattr(Chunker, "split", lambda self, line: None)
    assert quick == translations()


@pytest.mark.parametrize("name", ["pieces.pt", "all-parts.pt"])
def test_the_quick_search_for_unknown_words_finds_them_all(name):
    engine = smt.load(Path(__file__).parents[1] / "fixtures" / "format-5" / name, device="cpu").engine
    known = [word for word in engine.languages.src_vocabulary.words if word.isalpha()][:40]
    lines = [f"{first} {first}{second}q Zorblax {second}." for first, second in pairwise(known)]
    encoded = engine.prepared(engine.languages.encode(lines, engine.device))
    unknown = [word for word in src_words(encoded, engine.languages) if not word.is_known]
    assert unknown
    assert list(src_words(encoded, engine.languages, only_unknown=True)) == unknown
