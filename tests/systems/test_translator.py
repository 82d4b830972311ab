import unicodedata

import pytest

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from tests.helpers import tokenized_sample
from torch_smt.systems.settings import MODELS

TRAIN, TEST = smt.sample_bitext("train"), smt.sample_bitext("test")
ODD_WORDS = ["<s>", "</s>", "<unk>", "NULL", "|", "[", "&amp;", "▁", "10\u00a0000"]


@pytest.fixture(params=MODELS)
def model(request):
    return request.param


@pytest.fixture
def system(model, request):
    return request.getfixturevalue(f"{model}_system")


@pytest.mark.slow
def test_the_whole_job_runs_on_either_device(model, device, tmp_path):
    settings = smt.TrainSettings(tuning_rounds=1)
    trained = smt.train(
        smt.Bitext.of(list(TRAIN[12:]) * 4), dev=TRAIN[:12], model=model, settings=settings, device=device
    )
    trained.save(tmp_path / "model.pt")
    assert smt.load(tmp_path / "model.pt", device="cpu").translate(TEST.src) == trained.translate(TEST.src)
    result = smt.evaluate(trained, TEST)
    assert result.scores.bleu > 50
    assert result.scores.exact + result.search_errors + result.model_errors == len(TEST)
    assert "dog" in trained.describe("chien")


def test_raw_text_comes_out_raw(system):
    assert system.translate(["Où est le musée ?"]) == ["Where is the museum?"]
    assert system.translate([unicodedata.normalize("NFD", "Où est le musée ?")]) == ["Where is the museum?"]


def test_unknown_things_pass_through(system):
    unknown = ["Zanzibar", "😀", "https://example.org/a?b=1", "%s", "{name}", "3,14"]
    outputs = system.translate(["", *(f"Le chat regarde {item}" for item in unknown), " \t", "xyzzy"])
    assert (outputs[0], *outputs[-2:]) == ("", " \t", "xyzzy")
    assert [output.count(item) for item, output in zip(unknown, outputs[1:])] == [1] * len(unknown)
    assert system.translate([]) == []


def test_terms_are_forced(system):
    terms = {"chat": "Big Tabby", "la table": "the worktop", "la table ronde": "Camelot", "eau": "H₂O", "C++": "C plus"}
    lines = ["Le chat est sous la table.", "L'eau est sur la table ronde.", "Le chaton aime C++.", "chat " * 150]
    outputs = system.translate(lines, terms=terms)
    assert outputs[:2] == ["The Big Tabby is under the worktop.", "The H₂O is on Camelot."]
    assert "chaton" in outputs[2] and "C plus" in outputs[2]
    assert outputs[3].count("Big Tabby") == 150
    with pytest.raises(smt.SmtError, match="two different translations"):
        system.translate(lines, terms=[("chat", "cat"), ("chat", "tom")])


def test_placeholders_are_neither_lost_nor_made_up(model):
    pairs = [("fichier %s absent", "file is missing"), ("erreur", "error {code}"), ("page 12", "page 13")] * 5
    system = smt.train(smt.Bitext.of([*TRAIN[:60], *pairs]), model=model, device="cpu")
    lost, made_up, number = system.translate([src for src, _ in pairs[:3]])
    assert (lost.count("%s"), made_up.count("{code}"), number.count("12")) == (1, 0, 1)


class Avoid(smt.Feature):
    name, initial_weights = "avoid", (-50.0,)

    def __init__(self, word):
        self.word = word

    def score(self, options):
        return (options.words == self.word).sum(1, keepdim=True).float()


def test_a_feature_of_ones_own_is_used_saved_and_asked_for(system, tmp_path):
    system.save(tmp_path / "model.pt")
    feature = Avoid(system.token_ids(["the"]))
    changed = smt.load(tmp_path / "model.pt", features=[feature], device="cpu")
    assert "the" not in changed.translate(["Où est le chat ?"])[0].split()
    changed.weights = {"avoid": [0.125]}
    changed.save(tmp_path / "model.pt")
    assert smt.load(tmp_path / "model.pt", features=[feature]).weights == changed.weights
    with pytest.raises(smt.SmtError, match="your own avoid"):
        smt.load(tmp_path / "model.pt")


def test_a_very_long_line_is_translated_in_pieces(system):
    short, long = system.nbest(["Où est le chat ?", "Où est le chat ? " * 600])
    assert long[0].text.lower().count("cat") == 600
    assert max(i for i, _ in long[0].links) >= 2998
    assert short[0].text == "Where is the cat?"


def test_a_sentence_does_not_depend_on_its_batch(system):
    together = system.nbest([*TEST.src, "Le chat " * 30], 3)
    assert together[:-1] == [system.nbest([line], 3)[0] for line in TEST.src]


def test_reserved_looking_words_are_ordinary(model, tmp_path):
    plain = tokenized_sample()[:60]
    src, tgt = [f"mot{n}" for n in range(len(ODD_WORDS))], ODD_WORDS
    corpus = smt.Bitext([*plain.src, *src * 4, *tgt * 4], [*plain.tgt, *tgt * 4, *src * 4])
    settings = smt.TrainSettings(tuning_rounds=0)
    smt.train(corpus, model=model, pretokenized=True, settings=settings, device="cpu").save(tmp_path / "model.pt")
    system = smt.load(tmp_path / "model.pt")
    assert system.translate(src) == tgt
    # What looks like a tag, an entity or a number is never translated.
    assert system.translate(tgt) == [*tgt[:3], *src[3:6], "&amp;", src[7], tgt[8]]


def test_empty_and_overlong_pairs_change_nothing(model, caplog):
    caplog.set_level("INFO", "torch_smt")
    clean = tokenized_sample()[:80]
    noisy = smt.Bitext(["", "mot " * 3000, *clean.src, "chat"], ["the cat", "word", *clean.tgt, " "])
    lists = [smt.train(c, model=model, pretokenized=True, device="cpu").nbest(clean.src[:9], 2) for c in (clean, noisy)]
    assert lists[0] == lists[1]
    assert caplog.text.count("2 pair(s) with an empty side (line 1; line 83)") == 1
    assert caplog.text.count("1 pair(s) with more than 100 tokens on a side (line 2)") == 1


def test_unspaced_text_trains_through_pieces(model, caplog):
    people, things = {"我": "I", "我们": "We", "他们": "They"}, {"猫": "cats", "狗": "dogs", "茶": "tea", "鱼": "fish"}
    pairs = [(f"{a}喜欢{b}。", f"{people[a]} like {things[b]}.") for a in people for b in things]
    corpus = smt.Bitext(*zip(*pairs[:-1]))
    assert smt.train(corpus, model=model, device="cpu").translate([pairs[-1][0]]) == [pairs[-1][1]]
    system = smt.train(corpus, model=model, device="cpu")
    assert "adore" in system.translate([pairs[0][0]], terms={"欢": "adore"})[0]
    with pytest.raises(smt.SmtError, match="src text has no spaces"):
        smt.train(corpus, model=model, pretokenized=True, device="cpu")


def test_monolingual_text_teaches_word_order(model):
    def translate(**extra):
        corpus = smt.Bitext(["un", "deux"], ["one", "two"])
        system = smt.train(corpus, model=model, pretokenized=True, device="cpu", **extra)
        system.weights = {"lm": [2.0]}
        return system.translate(["un deux"])

    assert translate(monolingual=["one two"] * 500) == ["one two"]
    assert translate(monolingual=["two one"] * 500) == ["two one"]


@pytest.mark.slow
def test_tuning_mends_bad_weights(system, tmp_path):
    system.save(tmp_path / "model.pt")
    spoiled = smt.load(tmp_path / "model.pt", device="cpu")
    spoiled.weights = {"words": [-8.0 if system.kind == "word" else 9.0]}
    before = spoiled.tune(TEST, rounds=0)
    assert spoiled.tune(TEST, rounds=3) > before + 10


def test_search_errors_are_told_from_model_errors(system, tmp_path):
    system.save(tmp_path / "model.pt")
    narrow = smt.load(tmp_path / "model.pt", device="cpu")
    narrow.search = smt.SearchSettings(beam=1, translations=1)
    unseen = [" ".join(line.split()[::-1]) for line in TRAIN.src[::9]]
    reachable = smt.Bitext(unseen, system.translate(unseen, beam=200))
    assert smt.evaluate(narrow, reachable).search_errors > 0
    absurd = smt.evaluate(system, smt.Bitext(TEST.src, TEST.tgt[::-1]))
    assert (absurd.search_errors, absurd.model_errors) == (0, len(TEST))


@pytest.mark.slow
def test_host_syncs_follow_stacks_not_sentences_or_hypotheses(system, tmp_path):
    system.save(tmp_path / "model.pt")
    with fake_gpu() as gpu:
        loaded, costs = smt.load(tmp_path / "model.pt", device=GPU), []
        for copies, beam in [(1, 8), (40, 64)]:
            gpu.syncs = gpu.operations = 0
            loaded.translate(["Le chat dort sur la table."] * copies, beam=beam)
            costs.append((gpu.syncs, gpu.operations))
    assert costs[1][0] <= costs[0][0] + 5 < 200
    assert costs[1][1] <= 1.1 * costs[0][1]
