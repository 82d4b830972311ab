"""A word system as a researcher opens it: its models on new pairs, its checkpoint, and its exported tables."""

import math
import re
from pathlib import Path

import pytest
import torch

import torch_smt as smt
from tests.helpers import ROOT, tokenized_sample, write_bars

TEST = smt.sample_bitext("test")


@pytest.fixture(params=["word_system", "model4_system"])
def system(request, cli):
    """A system of each model, which is also saved as words.pt."""
    trained = request.getfixturevalue(request.param)
    trained.save("words.pt")
    return trained


def test_a_loaded_system_translates_and_aligns_as_it_did(system, device):
    loaded = smt.load("words.pt", device=device)
    assert type(loaded.model) is type(system.model)
    assert loaded.translate(TEST.src[:5]) == system.translate(TEST.src[:5])
    assert loaded.em.align(TEST[:5]) == system.em.align(TEST[:5])


def test_the_manuals_reader_gets_the_systems_tables_without_the_package(system):
    page = (ROOT / "docs" / "experiments.md").read_text("utf-8")
    (code,) = [block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "weights_only=True" in block]
    assert "smt" not in code
    assert len(code.splitlines()) <= 10
    read = {}
    exec(code, read)
    assert read["english"].index("dog") == system.token_ids(["dog"])
    assert read["french"].index("chien") == system.token_ids(["chien"], "src")
    assert torch.equal(read["translation"].to_dense(), system.translation_table.to_dense())
    assert torch.equal(read["fertility"], system.fertility)
    assert torch.equal(read["distortion"], system.distortion)


def test_the_score_of_an_alignment_is_the_searchs_own(system):
    """`evaluate` tells search errors by this score, so a translation given as its own reference must not lose."""
    lines = smt.sample_bitext().src[40:60]
    found = [translations[0] for translations in system.nbest(lines)]
    engine = system.engine
    _, encoded = engine.usable_pairs(smt.Bitext(lines, [translation.text for translation in found]))
    scores = engine.model.reference_scores(encoded.sentences, encoded.references[0], engine)
    differences = scores - torch.tensor([translation.score for translation in found])
    assert (differences.abs() < 1e-3).sum() >= 15  # the others are aligned otherwise by the climb


def test_align_links_the_words_of_raw_text(system, cli):
    write_bars("pairs", [("Le chien dort.", "The dog is sleeping."), ("", "Nothing")])
    first, second = cli("align -m words.pt -i pairs").lines
    assert "3:8-4:7" in first.split()
    assert second == ""


def test_align_writes_an_ems_own_links(cli):
    text = tokenized_sample()[:30]
    em = smt.EM(smt.encode(text, pretokenized=True, device="cpu"))
    em.train(smt.Model1(), 3)
    em.save("em.pt")
    write_bars("pairs", text)
    links = em.align(text)
    assert cli("align -m em.pt -i pairs").lines == [" ".join(f"{i}-{j}" for i, j in line) for line in links]
    i, j = links[0][0]
    line = cli("align -m em.pt -i pairs --probabilities --scores").lines[0]
    assert line.startswith(f"{i}-{j}:{em.posteriors(text[:1])[0, i, j]:.3f} ")
    assert float(line.split("|||")[1]) == pytest.approx(-math.log(em.perplexity(text[:1])), abs=1e-3)


@pytest.mark.parametrize("flag", ["--update", "--save a.pt", "--links union", "--format a3"])
def test_align_refuses_what_one_direction_cannot_give(flag, word_system, cli):
    word_system.save("words.pt")
    write_bars("pairs", TEST)
    assert "needs an aligner" in cli(f"align -m words.pt -i pairs {flag}", fails=True).err


@pytest.mark.slow
def test_export_writes_a_word_systems_tables_under_gizas_ids(system, cli):
    cli("export -m words.pt --format giza -o out")
    vocabulary = [line.split() for line in smt.read_lines("out/giza.trn.src.vcb")]
    ((number, count),) = [(number, int(count)) for number, word, count in vocabulary if word == "dog"]
    assert count == len(re.findall(r"\bdog\b", " ".join(smt.sample_bitext().tgt)))
    fertilities = {number: row for number, *row in map(str.split, smt.read_lines("out/giza.n3.final"))}
    wanted = system.fertility[system.token_ids(["dog"])][0].tolist()
    assert list(map(float, fertilities[number])) == pytest.approx(wanted, abs=1e-5)
    assert Path("out", "giza.D4.final" if isinstance(system.model, smt.Model4) else "giza.d3.final").exists()


def test_each_distribution_that_inspect_shows_sums_to_1(word_system):
    for word in ("dog", "the", "chien"):
        for listing in re.split(r"\n(?! )", word_system.describe(word, limit=2)):
            assert sum(map(float, re.findall(r"\t(.*)", listing))) == pytest.approx(1, abs=0.003)


def test_inspect_lists_the_models_that_made_the_table():
    corpus = smt.encode(tokenized_sample()[:30], pretokenized=True, device="cpu")
    em = smt.EM(corpus, smoothing=2)
    em.train(smt.Hmm(0.3), 2)
    model = em.train(smt.Model3(), 1)
    assert "2 of Hmm(null_probability=0.3); 1 of Model3(" in smt.WordSystem(corpus, em.table, model).describe()


def test_the_report_draws_model_4s_shifts(model4_system, cli):
    model4_system.save("words.pt")
    cli("report -m words.pt -o report.html")
    assert "the shift of a word" in Path("report.html").read_text("utf-8")
