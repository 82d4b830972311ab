"""A system's parts: assigning them, leaving them out, and writing a new one."""

import copy
import pickle
import threading

import pytest
import torch

import torch_smt as smt
from torch_smt.systems.parts.part import Part
from torch_smt.systems.parts.registry import all_parts

SAMPLE = smt.sample_bitext()
LINES = smt.sample_bitext("test").src[:8]
QUICK = {"tuning_rounds": 0, "classes": 0, "context_trees": False}


@pytest.fixture
def system(phrase_system):
    return copy.copy(phrase_system)


@pytest.fixture(scope="module")
def links():
    return smt.link_words(smt.encode(SAMPLE, device="cpu"))


@pytest.fixture(scope="module")
def table(links):
    return smt.build_phrase_table(links, 4)


def scores(system):
    return [best.score for (best,) in system.nbest(LINES)]


def reloaded(system, folder):
    system.save(folder / "m.pt")
    return smt.load(folder / "m.pt", device="cpu")


def other_lm(system):
    return smt.LanguageModel.train([" ".join(system.tgt_vocabulary.words[4:200]), "zebras graze"], device="cpu")


CHANGES = {
    "table": lambda system: system.table.filtered(system.table.src_phrases[:, 1] == 0),
    "lm": other_lm,
    "class_lm": lambda system: None,
    "global_lexicon": lambda system: None,
    "networks": lambda system: [system.networks["jumps"]],
}


@pytest.mark.parametrize("name", CHANGES)
def test_an_assigned_part_takes_effect_and_is_what_is_saved(name, system, tmp_path):
    before = scores(system)
    setattr(system, name, CHANGES[name](system))
    assert scores(system) != pytest.approx(before, abs=0.01)
    assert scores(reloaded(system, tmp_path)) == pytest.approx(scores(system), abs=1e-3)


@pytest.mark.parametrize("fixture", ["word_system", "locution_system"])
def test_every_kind_of_system_takes_another_language_model(fixture, request, tmp_path):
    system = copy.copy(request.getfixturevalue(fixture))
    before = scores(system)
    system.lm = other_lm(system)
    assert scores(system) != pytest.approx(before, abs=0.01)
    assert scores(reloaded(system, tmp_path)) == pytest.approx(scores(system), abs=1e-3)


def test_an_assigned_model_gives_what_the_constructor_gives(links, table):
    system = smt.PhraseSystem(links, table)
    lm = other_lm(system)
    classes = smt.train_class_model(links.corpus, 10)
    system.lm = lm
    system.class_lm = classes
    assert scores(system) == pytest.approx(scores(smt.PhraseSystem(links, table, lm=lm, class_lm=classes)))


def test_a_part_of_another_corpus_is_refused_and_changes_nothing(system):
    other = smt.link_words(smt.encode(SAMPLE[:30], device="cpu"))
    engine = system.engine
    with pytest.raises(smt.SmtError, match="another corpus"):
        system.table = smt.build_phrase_table(other)
    with pytest.raises(smt.SmtError, match="another corpus"):
        system.class_lm = smt.train_class_model(other.corpus, 5)
    with pytest.raises(smt.SmtError, match="is it of that language"):
        system.lm = smt.LanguageModel.train(["eins zwei drei"], device="cpu")
    with pytest.raises(TypeError):
        system.networks["words"] = None
    assert system.engine is engine


def test_a_removed_part_can_be_put_back(system):
    before = scores(system)
    classes = system.class_lm
    system.remove_feature("class_lm")
    assert system.class_lm is None
    system.class_lm = classes
    assert scores(system) == pytest.approx(before)


@pytest.mark.parametrize(
    ("settings", "is_stored"),
    [
        ({}, False),
        ({"translation_memory": "off"}, False),
        ({"translation_memory": "on"}, True),
        ({"translation_memory": "on", "close_matches": False}, False),
        ({"close_matches": True}, True),
    ],
)
def test_whole_sentences_guide_the_search_only_where_they_are_wanted(settings, is_stored):
    system = smt.train(SAMPLE[:40], settings=smt.TrainSettings(**QUICK, **settings), device="cpu")
    assert ("close_matches" in system.state()["parts"]) == is_stored
    assert ("pairs, stored as whole sentences" in system.describe()) == is_stored


@pytest.mark.parametrize(("choice", "is_on_after"), [(None, True), (False, False)])
def test_close_matches_that_were_switched_off_stay_off(choice, is_on_after, links, table, tmp_path):
    system = reloaded(smt.PhraseSystem(links, table, close_matches=choice), tmp_path)
    system.update([("Le zèbre broute.", "The zebra grazes.")])
    assert ("close_matches" in system.weights) == is_on_after


def test_a_reader_meets_the_old_system_or_the_new(links, table):
    system = smt.PhraseSystem(links, table)
    line = "Le zèbre broute."
    (old,) = system.translate([line])
    updates = [[(line, "The zebra grazes.")], [("Un lama crache.", "A llama spits.")]]
    writers = [threading.Thread(target=system.update, args=(pairs,)) for pairs in updates]
    for writer in writers:
        writer.start()
    seen = set()
    while any(writer.is_alive() for writer in writers):
        seen.add(system.engine)
        (text,) = system.translate([line])
        assert text in (old, "The zebra grazes.")
    assert old != "The zebra grazes."
    assert len(seen) <= 3  # no engine stands between the old one and that of a whole update
    assert system.translate([line, "Un lama crache."]) == ["The zebra grazes.", "A llama spits."]


class Embedded(smt.Feature):
    name = "embedded"
    initial_weights = (0.5,)

    def __init__(self, words):
        self.vectors = torch.nn.Embedding(words + 100, 1, dtype=torch.float64)

    def score(self, options):
        return self.vectors(options.words).sum(1)


def test_a_feature_may_give_a_modules_output(system):
    feature = Embedded(len(system.tgt_vocabulary))
    system.add_feature(feature)
    ((best,),) = system.nbest(["Le chien dort"])
    assert best.features["embedded"][0] != 0
    with torch.no_grad():
        feature.vectors.weight.fill_(-torch.inf)
    with pytest.raises(smt.SmtError, match=r"'embedded'.*not finite"):
        system.translate(LINES)


def test_the_default_type_of_numbers_changes_nothing(system):
    def scores_after_learning():
        learner = copy.copy(system)
        learner.update([("Un lama crache.", "A llama spits.")])
        learner.tune(smt.sample_bitext("test")[:5], rounds=1)
        return scores(learner)

    expected = scores_after_learning()
    torch.set_default_dtype(torch.float64)
    try:
        assert scores_after_learning() == pytest.approx(expected, abs=0.01)
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_system_says_how_its_table_was_made_and_what_it_is(links, table):
    system = smt.PhraseSystem(links, table)
    assert "build_phrase_table.max_length\t4" in system.describe()
    assert repr(system).startswith("PhraseSystem(src_words=")
    assert repr(table).startswith(f"PhraseTable(entries={len(table)}")
    assert scores(pickle.loads(pickle.dumps(system))) == scores(system)


def test_tuning_is_not_taken_from_the_cache_of_another_arrangement(tmp_path):
    corpus = smt.encode(SAMPLE[:60], device="cpu")
    table = smt.build_locution_table(corpus)
    for arrangement in ("beam", "bag"):
        smt.LocutionSystem(corpus, table, arrangement=arrangement).tune(SAMPLE[60:64], rounds=0, cache=tmp_path)
    assert len(list(tmp_path.glob("weights-*.pt"))) == 2


class Frequency(smt.Feature):
    name = "frequency"
    initial_weights = (0.1,)

    def __init__(self, counts):
        self.counts = counts

    def score(self, options):
        words = options.words * (options.words < len(self.counts))
        return self.counts[words].float().sum(1, keepdim=True)


class FrequencyPart(Part):
    name = "word_counts"

    def from_corpus(self, material):
        corpus = material.corpus
        return torch.bincount(corpus.pairs.tgt.values.long(), minlength=len(corpus.tgt_vocabulary))

    def features(self, model):
        return [Frequency(model)]

    def updated(self, model, update):
        counts = torch.bincount(update.tgt.values.long(), minlength=len(update.languages.tgt_vocabulary))
        counts[: len(model)] += model
        return counts

    def state(self, model):
        return {"counts": model}

    def from_state(self, state, languages):
        return state["counts"]


def test_a_new_part_needs_only_its_place_in_the_registry(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setitem(all_parts(), FrequencyPart.name, FrequencyPart())
        system = smt.train(SAMPLE[:40], settings=smt.TrainSettings(**QUICK), device="cpu")
        system.update([("Un lama.", "A llama llama.")])
        system = reloaded(system, tmp_path)
        assert int(system.word_counts[system.token_ids(["llama"])]) == 2
        ((best,),) = system.nbest(["lama"])
        assert best.features["frequency"] == (int(system.word_counts[system.token_ids(best.tokens)].sum()),)
    with pytest.raises(smt.SmtError, match="the part word_counts, which this installation lacks"):
        smt.load(tmp_path / "m.pt")
