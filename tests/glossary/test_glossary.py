import csv
import json
import random
from pathlib import Path

import pytest
from translate.storage.tbx import tbxfile

import torch_smt as smt
from tests.helpers import tokenized_sample, write_bars
from torch_smt.glossary.settings import GLOSSARY_METHODS, LOCUTION_METHODS


def planted(size=1500):
    """Word for word, but for one solid locution, one with a gap, and a word whose translation follows the next."""
    rng, pairs = random.Random(0), []
    for _ in range(size):
        units = [(f"f{n}", f"e{n}") for n in rng.sample(range(150), 8)]
        place, kind = rng.randrange(6), rng.randrange(12)
        src, tgt = units[place]
        units[place] = {
            0: ("pomme de terre", "potato"),
            1: (f"ne {src} pas", f"not {tgt}"),
            2: ("prendre decision", "make decision"),
            3: (f"prendre {src}", f"take {tgt}"),
            4: (f"prendre {src}", f"take {tgt}"),
            5: (f"{src} decision", f"{tgt} decision"),
        }.get(kind, (src, tgt))
        pairs.append(tuple(" ".join(side) for side in zip(*units)))
    return smt.Bitext.of(pairs)


PLANTED = planted()


@pytest.mark.slow
@pytest.mark.parametrize("method", GLOSSARY_METHODS)
def test_each_method_finds_the_words(method, device):
    settings = smt.GlossarySettings(examples=2)
    glossary = smt.build_glossary(PLANTED[:600], settings, method=method, pretokenized=True, device=device)
    assert sum(glossary.best().get(f"f{n}") == f"e{n}" for n in range(150)) > 145
    for entry in glossary:
        assert entry.examples and all(entry.src in s.split() and entry.tgt in t.split() for s, t in entry.examples)
    for src in glossary.best():
        shares = [entry.probability for entry in glossary.translations(src)]
        assert shares == sorted(shares, reverse=True) and sum(shares) < 1.001


@pytest.mark.slow
@pytest.mark.parametrize("method", LOCUTION_METHODS)
def test_locutions_are_found_with_and_without_gaps(method, device):
    found = smt.find_locutions(PLANTED, method=method, pretokenized=True, device=device).best()
    assert found["pomme de terre"] == "potato"
    assert not any(word.startswith("f") for locution in found for word in locution.split())
    if method == "aligner":
        assert found["ne … pas"] == "not"


def test_a_repeated_sentence_is_no_locution():
    corpus = smt.Bitext.of([*PLANTED, *[("xa xb xc", "ya yb yc")] * 20])
    assert not any("xb" in entry.src for entry in smt.find_locutions(corpus, pretokenized=True))


def test_filters_equal_filtering_the_whole_list():
    corpus = tokenized_sample()
    whole = smt.build_glossary(corpus, smt.GlossarySettings(min_probability=0), pretokenized=True)
    tokens = " ".join(corpus.src).split()
    rules = {
        ("min_count", 2): lambda entry: entry.count >= 2,
        ("min_occurrences", 6): lambda entry: tokens.count(entry.src) >= 6,
        ("min_probability", 0.31): lambda entry: entry.probability >= 0.31,
        ("mass", 0.61): lambda entry: (
            sum(e.probability for e in whole.translations(entry.src)[: whole.translations(entry.src).index(entry)])
            < 0.61
        ),
    }
    for (name, value), keeps in rules.items():
        found = smt.build_glossary(
            corpus, smt.GlossarySettings(**{"min_probability": 0, name: value}), pretokenized=True
        )
        assert 0 < len(found) < len(whole) and list(found) == list(filter(keeps, whole))


def test_context_chooses_and_can_be_read(device, tmp_path):
    smt.ContextualGlossary.train(PLANTED, pretokenized=True, device=device).save(tmp_path / "trees.pt")
    trees = smt.ContextualGlossary.load(tmp_path / "trees.pt", device=device)
    lines = ["f1 prendre decision", "prendre f2 new", ""]
    assert trees.choose(lines) == [
        [("f1", "e1"), ("prendre", "make"), ("decision", "decision")],
        [("prendre", "take"), ("f2", "e2"), ("new", "")],
        [],
    ]
    assert trees.choose(lines, context=False)[0][1] == ("prendre", "take")
    assert "“decision”" in trees.describe("prendre").splitlines()[1]
    assert len(trees.describe("f7").splitlines()) == 1


def test_the_trees_equal_a_walk_down_their_questions():
    corpus = tokenized_sample()
    corpus = smt.Bitext.of(list(corpus) * 3)
    glossary = smt.ContextualGlossary.train(corpus, pretokenized=True, device="cpu")
    trees, asked = glossary.trees, 0
    for line, chosen in zip(corpus.src[:278], glossary.choose(corpus.src[:278])):
        ids = glossary.src_vocabulary.ids(line.split()).tolist()
        for place, word in enumerate(ids):
            before, after = [*ids[:place][::-1], 0, 0], [*ids[place + 1 :], 0, 0]
            sites = [before[:1], after[:1], before[1:2], after[1:2], set(before[:8]) - {0}, set(after[:8]) - {0}]
            node = word
            while yes := [child for q, child in trees.branches(node) if q & (2**28 - 1) in sites[q >> 28]]:
                node, asked = yes[0], asked + 1
            assert chosen[place][1] == glossary._translation(
                int(trees.choices[word, trees.otherwise[node, :-1].argmax()])
            )
    assert asked > 50


@pytest.mark.slow
@pytest.mark.parametrize("arrangement", ["beam", "bag"])
def test_the_three_stages_translate_from_a_checkpoint(arrangement, cli):
    write_bars("pairs", PLANTED)
    cli(f"train -i pairs --model locution --arrangement {arrangement} --order 3 --pretokenized -o m.pt")
    found = cli("translate -m m.pt", "pomme de terre f1 ne f2 pas\n\nprendre decision zz\n").lines
    wanted = ["potato e1 not e2", "", "make decision zz"]
    assert [sorted(line.split()) for line in found] == [sorted(line.split()) for line in wanted]
    assert arrangement == "bag" or found == wanted
    assert cli("lm unscramble -m m.pt", "\n".join(wanted) + "\n").lines[0] == found[0] or arrangement == "beam"
    assert "not" in smt.load("m.pt").describe("ne … pas")


HOSTILE = ["=1+1", "+a", "-b", "@c", '"q', "<x>&", "a,b;c", "'=d"]


def test_every_format_keeps_text_as_text(cli):
    write_bars("pairs", [*tokenized_sample(), *[(word, word) for word in HOSTILE] * 3])
    for format in ("tsv", "csv", "jsonl", "tbx"):
        cli(f"glossary -i pairs --pretokenized --src-lang fr --tgt-lang en -o out.{format}")
    records = [json.loads(line) for line in Path("out.jsonl").read_text("utf-8").splitlines()]
    pairs = [(record["src"], record["tgt"]) for record in records]
    assert {(word, word) for word in HOSTILE} <= set(pairs) and ("chien", "dog") in pairs
    assert list(smt.read_word_list("out.tsv")) == pairs == list(smt.read_word_list("out.csv"))
    assert [(unit.source, unit.target) for unit in tbxfile.parsefile("out.tbx").units] == pairs
    with Path("out.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.reader(stream))
    assert rows[0][:4] == ["src", "tgt", "probability", "count"] and len({len(row) for row in rows}) == 1
    assert not any(cell.startswith(("=", "+", "-", "@")) for row in rows for cell in row)


def test_commands_take_raw_text_either_way_round(cli):
    write_bars("pairs", smt.sample_bitext())
    assert any(line.startswith("dog\tchien\t") for line in cli("glossary -i pairs --reverse --trees t.pt").lines)
    assert cli("inspect -m t.pt dog").out.startswith("dog (")
    assert "\t" in cli("locutions -i pairs").out
    write_bars("one", [("a", "b")])
    assert "no entry" in cli("locutions -i one").err
    assert "over an input" in cli("glossary -i pairs -o pairs", fails=True).err


def test_the_models_show_their_sizes():
    pairs = [("a b", "x y"), ("a c", "x z"), ("b c", "y z")] * 3
    assert repr(smt.build_glossary(pairs, pretokenized=True)) == "Glossary(3 entries for 3 src words or phrases)"
    assert repr(smt.ContextualGlossary.train(pairs, pretokenized=True)) == "ContextualGlossary(3 words, 0 questions)"
    table = smt.build_locution_table(smt.encode(pairs, pretokenized=True))
    assert repr(table) == "LocutionTable(3 words and locutions, 3 translations)"
