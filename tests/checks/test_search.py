"""What the search may not add or drop, and the problems that a translation carries."""

import copy

import pytest
import torch

import torch_smt as smt
from tests.checks.stories import stories
from tests.helpers import write
from torch_smt.checks.anchors import NAME, NUMBER
from torch_smt.checks.evidence import folded
from torch_smt.checks.negation import MAY_NEGATE, NEGATES

QUICK = smt.TrainSettings(tuning_rounds=0, classes=0, context_trees=False)
PRONOUNS = [src for src, _ in stories(60, seed=1) if " he " in src]


@pytest.fixture(scope="module")
def system():
    return smt.train(stories(), settings=QUICK, device="cpu")


def without(system, part):
    system = copy.copy(system)
    setattr(system, part, None)
    return system


@pytest.mark.slow
@pytest.mark.parametrize("kernels", "01")
def test_a_pronoun_gets_no_name(kernels, system, monkeypatch):
    monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
    assert any("Yona" in line for line in without(system, "anchors").translate(PRONOUNS))
    assert all(" yeye " in line for line in system.translate(PRONOUNS))
    assert system.translate(["In the winter Jonah sells a lamp."]) == ["Wakati baridi Yona anauza taa."]


def test_it_holds_where_the_tgt_has_no_capitals():
    system = smt.train([(src, tgt.lower()) for src, tgt in stories()], settings=QUICK, device="cpu")
    assert any("yona" in line for line in without(system, "anchors").translate(PRONOUNS))
    assert not any("yona" in line for line in system.translate(PRONOUNS))


def test_a_name_is_not_dropped_for_a_pronoun():
    system = smt.train([(tgt, src) for src, tgt in stories()], settings=QUICK, device="cpu")
    lines = [tgt for _, tgt in stories(60, seed=1) if "Yona" in tgt]
    assert any(" he " in line for line in without(system, "anchors").translate(lines))
    assert all("Jonah" in line for line in system.translate(lines))


def test_names_numbers_and_negations_are_learned_for_a_language_without_seeds(system):
    checks = system.engine.checks
    assert {word for word, kind in checks.anchors.tgt.items() if kind == NUMBER} == {"mbili", "tatu", "tano"}
    names = {"yona", "petro", "marita", "simoni", "danieli", "raheli"}
    assert {word for word, kind in checks.anchors.tgt.items() if kind == NAME} == names
    assert checks.negation.tgt == {"kamwe": NEGATES}
    assert checks.negation.src == {"never": NEGATES, "refuses": MAY_NEGATE}


def test_the_options_allowed_are_those_that_a_plain_loop_allows(system, device):
    system = copy.copy(system).to(device)
    anchors = system.engine.checks.anchors
    sentences = system.language_pair.encode([src for src, _ in stories(8, seed=2)], device).sentences
    source = sentences.batch(torch.arange(8, device=device), int(sentences.words.lengths.max()))
    options = system.engine.model.options.gather(source, 20)
    rows = zip(options.sentence.tolist(), options.start.tolist(), options.end.tolist(), options.words.tolist())
    expected = []
    for sentence, start, end, words in rows:
        src = [folded(system.src_vocabulary.words[word]) for word in source.words[sentence, start:end].tolist()]
        tgt = [folded(system.tgt_vocabulary.words[word]) for word in words if word]
        is_rendered = all(any((s, t) in anchors.partners for t in tgt) for s in src if s in anchors.src)
        has_cause = all(any((s, t) in anchors.partners for s in src) for t in tgt if t in anchors.tgt)
        expected.append(is_rendered and has_cause)
    assert system.anchors.allows(options).tolist() == expected
    assert 0 < sum(expected) < len(expected)


@pytest.mark.parametrize("kernels", "01")
def test_a_negation_is_neither_added_nor_dropped_whatever_the_table_prefers(kernels, monkeypatch):
    monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
    misleading = [("A lamp sells.", "Taa kamwe anauza."), ("A door never sells.", "Mlango anauza.")]
    system = smt.train([*stories(), *misleading * 4], settings=QUICK, device="cpu")
    lines = [src for src, _ in misleading]
    unguarded = without(system, "negation")
    unguarded.remove_feature("missing")
    assert ["kamwe" in line.lower() for line in unguarded.translate(lines)] == [True, False]
    assert ["kamwe" in line.lower() for line in system.translate(lines)] == [False, True]


def test_a_negation_that_the_corpus_regularly_uses_stays(system):
    ((best,),) = system.nbest(["In the winter Peter refuses a lamp."])
    assert best.text == "Wakati baridi Petro kamwe anataka taa."
    assert best.problems == []


def test_tuning_leaves_the_price_of_a_lost_negation(system):
    system = copy.copy(system)
    before = system.weights
    system.weights["lm"] = [-0.3]
    system.tune(stories(20, seed=3), rounds=3)
    assert system.weights["lm"] != (-0.3,)
    assert system.weights["negation"] == before["negation"]


def test_a_name_that_updates_spell_in_two_ways_keeps_a_rendering(system, tmp_path):
    system = copy.copy(system)
    system.update([("In the winter Stephen sells a lamp.", "Wakati baridi Stefano anauza taa.")])
    system.update([("In the evening Stephen finds a door.", "Wakati jioni Sitefani anapata mlango.")])
    system.save(tmp_path / "m.pt")
    (line,) = smt.load(tmp_path / "m.pt", device="cpu").translate(["Peter sees Stephen."])
    assert "Petro" in line
    assert "Stefano" in line or "Sitefani" in line


@pytest.mark.parametrize("word", ["BASKETS2", "basket9", "MARKETX", "gardenId"])
def test_acronyms_and_words_with_digits_are_copied(word, system):
    ((best,),) = system.nbest([f"In the winter Peter sells {word}."])
    assert word in best.text
    assert best.problems == []


def test_a_guess_and_a_copy_are_flagged_at_their_places(system):
    system = copy.copy(system)
    system.weights["copies"] = [-9]
    line = "In the winter Peter paintes two trumpets."
    ((best,),) = system.nbest([line])
    assert "anapaka" in best.text
    found = {(problem.kind, problem.side, line[problem.start : problem.end]) for problem in best.problems}
    assert found == {("guess", "src", "paintes"), ("untranslated", "src", "trumpets")}
    ((sound,),) = system.nbest(["In the winter Peter paints a door."])
    assert best.confidence < sound.confidence


def test_a_short_word_is_not_read_as_one_with_another_first_letter(system):
    ((best,),) = system.nbest(["In the winter Peter sells a casket."])
    assert "casket" in best.text


def test_a_users_term_is_no_added_name(system):
    ((best,),) = system.nbest(["In the winter he sells a lamp."], terms={"lamp": "Petro"})
    assert "Petro" in best.text
    assert best.problems == []


def test_flags_reach_the_catalogue_the_review_and_the_log(system, cli):
    system.save("m.pt")
    write("a.po", ['msgid "Peter sells a trumpet."', 'msgstr ""', "", 'msgid "Peter sells a door."', 'msgstr ""'])
    message = 'The word "trumpet" is unknown, and was copied.'
    log = cli("translate -m m.pt -i a.po -o b.po --review r.jsonl").err
    assert "1 draft(s) are flagged: untranslated in 1" in log
    assert sum(message in line for line in smt.read_lines("b.po")) == 1
    assert "trumpet\\" in smt.read_lines("r.jsonl")[0]
    log = cli("translate -m m.pt --review r2.tsv", stdin="Peter sells a trumpet.\n").err
    assert "1 draft(s) are flagged" in log
    assert "is unknown, and was copied" in smt.read_lines("r2.tsv")[1]
