"""Respelling between close languages, and the count of letters, on languages that the tests make up."""

import copy
import random
from dataclasses import replace

import pytest
import torch
from rapidfuzz.distance import Indel

import torch_smt as smt
from tests.systems.test_morphology import QUICK, agglutinated, made_up
from torch_smt.decode.derivations import Derivations
from torch_smt.decode.objective import Objective
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.closeness import are_close

RARE, *WORDS = random.Random(0).sample(made_up(260, 0), 200)
UNRELATED = dict(zip(WORDS, (word.translate(str.maketrans("bdfgprszaeo", "hjklmntwiuu")) for word in WORDS[::-1])))


def neighboring(word):
    """The sound changes that set the tgt language apart."""
    changed = word.replace("d", "dz").replace("g", "h")
    return changed[:-1] + "u" if word.endswith("o") else changed


def text(translate, words=WORDS, lines=250):
    rng = random.Random(1)
    sentences = [rng.sample(words, 5) for _ in range(lines)]
    return [(" ".join(sentence), " ".join(map(translate, sentence))) for sentence in sentences]


def best(system, line):
    return system.nbest([line])[0][0]


def guessed(system, line):
    return [line[problem.start : problem.end] for problem in best(system, line).problems if problem.kind == "guess"]


@pytest.fixture(scope="module")
def close():
    # The only sentence with `dogado` gives it a free translation.
    pairs = [*text(neighboring), (f"{WORDS[0]} dogado", f"{neighboring(WORDS[0])} wilm"), (RARE, neighboring(RARE))]
    return smt.train(pairs, settings=QUICK, device="cpu")


def test_a_new_word_is_respelled_and_marked_as_a_guess(close, tmp_path, device):
    close.save(tmp_path / "m.pt")
    system = smt.load(tmp_path / "m.pt", device=device)
    line = f"{WORDS[0]} gadogado {WORDS[1]}"
    assert best(system, line).text == f"{neighboring(WORDS[0])} hadzohadzu {neighboring(WORDS[1])}"
    assert best(system, line).messages == (
        'The word "gadogado" is unknown. Its translation is a guess from its spelling.',
    )
    assert len({found.text for found in system.nbest(["gadogado"], 10)[0]}) > 2
    assert "respelling\tnames and rare words" in system.describe()


def test_a_rare_word_is_marked_only_where_the_corpus_lacks_its_translation(close):
    messages = {found.text: found.messages for found in close.nbest(["dogado"], 20)[0]}
    assert messages["wilm"] == ()
    assert messages["dzohadzu"] == ('The word "dogado" is rare. Its translation is a guess from its spelling.',)
    assert best(close, RARE).text == neighboring(RARE)
    assert best(close, RARE).problems == []


def test_acronyms_and_words_with_digits_are_copied(close):
    assert best(close, f"{WORDS[0]} GADO dogo9").text == f"{neighboring(WORDS[0])} GADO dogo9"


def test_a_correction_ends_the_guessing(close, tmp_path):
    system = copy.copy(close)
    system.update([(f"{WORDS[2]} gadogado", f"{neighboring(WORDS[2])} twilm")])
    system.save(tmp_path / "m.pt")
    (found,) = smt.load(tmp_path / "m.pt", device="cpu").nbest([f"gadogado {WORDS[3]}"], 10)
    assert found[0].text == f"twilm {neighboring(WORDS[3])}"
    assert not any(any(one.features["respellings"]) for one in found)
    assert "hadzohadzu" in best(close, f"gadogado {WORDS[3]}").text


def test_likeness_is_the_distance_from_the_respelling(close):
    values = {found.text: found.features["likeness"] for found in close.nbest(["dogado"], 20)[0]}
    assert values["dzohadzu"] == (0, 0, 1)
    assert values["wilm"] == (len("wilm"), len("dzohadzu"), 0)
    assert len(values) > 3
    for word in (word for word in values if " " not in word):
        distance = min(1, 2 * Indel.normalized_distance(word, "dzohadzu"))
        assert values[word][:2] == pytest.approx((distance * len(word), distance * len("dzohadzu")))


@pytest.mark.slow
def test_a_word_list_beats_a_respelling():
    system = smt.train(text(neighboring), dictionary={"gadogado": "twilm"}, settings=QUICK, device="cpu")
    assert best(system, f"gadogado {WORDS[3]}").text == f"twilm {neighboring(WORDS[3])}"


@pytest.mark.slow
def test_tokenised_text_is_respelled_too():
    system = smt.train(text(neighboring), pretokenized=True, settings=QUICK, device="cpu")
    assert system.translate(["gadogado"]) == ["hadzohadzu"]
    assert guessed(system, "gadogado") == ["gadogado"]


def test_it_is_off_where_the_languages_share_little():
    assert smt.train_transliterator(smt.link_words(smt.encode(text(UNRELATED.get), device="cpu"))) is None


def test_borrowed_words_make_only_a_small_corpus_close():
    borrowed = set(WORDS[::3])
    src, tgt = zip(*text(lambda word: neighboring(word) if word in borrowed else UNRELATED[word], lines=5000))
    assert are_close(src[:1000], tgt[:1000])
    assert not are_close(src, tgt)
    assert are_close(*zip(*text(neighboring, lines=5000)))


def test_closeness_is_the_same_from_either_side():
    src, tgt = zip(*text(neighboring))
    assert are_close(src, tgt)
    assert are_close(tgt, src)
    assert not are_close(src[:10], tgt[:10])
    assert not are_close(src, src)
    assert not are_close(*zip(*text(UNRELATED.get)))
    assert not are_close(smt.sample_bitext().src, smt.sample_bitext().tgt)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("src_case", "translate", "is_on"),
    [(str.title, neighboring, True), (str.title, str, False), (str.lower, neighboring, False)],
    ids=["respelled", "copied", "nouns with capitals"],
)
def test_names_in_one_script_are_respelled_if_the_corpus_mostly_does(src_case, translate, is_on):
    frames = ("we see", "tuna ona"), ("they know", "wana jua")
    pairs = [(f"{src} {src_case(name)}", f"{tgt} {translate(name).title()}") for name in WORDS for src, tgt in frames]
    system = smt.train(pairs, settings=QUICK, device="cpu")
    assert system.translate(["we see Badogado"]) == ["tuna ona Badzohadzu" if is_on else "tuna ona Badogado"]
    assert guessed(system, "we see Badogado") == (["Badogado"] if is_on else [])
    assert not any(found.text.startswith("tuna ona H") for found in system.nbest(["we see Gadogado"], 10)[0])
    assert system.translate(["we see gadogadogo"]) == ["tuna ona gadogadogo"]


@pytest.mark.slow
def test_close_languages_keep_their_words_whole(monkeypatch):
    monkeypatch.setattr("torch_smt.text.morphology.FEWEST_WORDS", 1000)
    distant = agglutinated(700, 0, stems=2000)
    close = smt.Bitext(distant.src, [" ".join(map(neighboring, line.split())) for line in distant.src])
    assert smt.encode(distant, device="cpu").tokenizers[0].morphology is not None
    assert [tokenizer.morphology for tokenizer in smt.encode(close, device="cpu").tokenizers] == [None, None]


def test_letters_are_counted_in_known_copied_and_updated_words(tmp_path, device):
    links = smt.link_words(smt.encode(smt.sample_bitext(), device="cpu"))
    smt.PhraseSystem(links, smt.build_phrase_table(links, 3), letters=True).save(tmp_path / "m.pt")
    system = smt.load(tmp_path / "m.pt", device=device)
    system.update([("Le zèbre dort.", "The zebra is sleeping.")])
    for found in system.nbest(["Le chien dort.", "Où est Xyzzy ?", "Où est le zèbre ?"], 3):
        assert [one.features["letters"] for one in found] == [(len(one.text.replace(" ", "")),) for one in found]


@pytest.mark.parametrize(("output", "ratio"), [([4, 4], 2 / 6), ([5], 1 / 2), ([5, 5, 4], 7 / 6)])
def test_a_translation_must_be_long_enough_in_words_and_in_letters(output, ratio):
    words = ["", "", "", "", "a", "bcd"]
    objective = Objective([Ragged.from_lists([[5, 5]])], words, "both", usual_length=0, usual_letters=6)
    found = replace(Derivations.none(1, torch.device("cpu")), sentences=torch.tensor([0]))
    totals = objective.statistics(replace(found, words=Ragged.from_lists([output])))[0]
    assert float(objective.length_ratio(totals)) == pytest.approx(ratio)
