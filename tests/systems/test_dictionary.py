"""Word lists as evidence, on the package's sample and on a language that the tests make up."""

import copy
import random
from dataclasses import replace

import pytest
from hypothesis import given, strategies as st

import torch_smt as smt
from tests.checks.stories import stories
from tests.helpers import write
from tests.systems.test_morphology import QUICK, made_up
from torch_smt.systems.parts.inflection import Change, Inflections

SAMPLE = smt.sample_bitext()
ENTRIES = [
    ("zèbre", "zebra"),
    ("girafe (n.f.)", "giraffe; camelopard"),
    ("pomme de terre", "potato"),
    ("chien", "hound"),
    ("boulanger", "baker"),
    ("Londres", "London"),
    ("taxi", "taxi"),
    ("gnou", "not"),
]


def best(system, line):
    return system.nbest([line])[0][0]


@pytest.fixture(scope="module")
def listed():
    return smt.train(SAMPLE, dictionary=ENTRIES, settings=QUICK, device="cpu")


def test_entries_translate_what_the_corpus_lacks_and_are_no_guesses(listed, tmp_path, device):
    listed.save(tmp_path / "m.pt")
    system = smt.load(tmp_path / "m.pt", device=device)
    for src, tgt in [("le zèbre", "zebra"), ("la pomme de terre", "potato"), ("le taxi", "taxi")]:
        found = best(system, f"Où est {src} ?")
        assert found.text == f"Where is the {tgt}?"
        assert found.problems == []
    texts = {found.text for found in system.nbest(["Où est la girafe ?"], 20)[0]}
    assert {"Where is the giraffe?", "Where is the camelopard?"} <= texts
    assert "dictionary\t9 entries" in system.describe()


def test_a_list_forces_nothing(listed):
    assert listed.translate(["Le chien dort."]) == ["The dog is sleeping."]
    assert listed.translate(["Le zèbre dort."], terms={"zèbre": "okapi"}) == ["The okapi is sleeping."]
    system = copy.copy(listed)
    system.weights = {"dictionary": [-100, 0, 0, 0, 0, 0]}
    assert "zèbre" in best(system, "Le zèbre dort.").text


def test_an_entry_is_inflected_as_the_corpus_inflects_and_is_then_a_guess(listed):
    found = best(listed, "Où sont les zèbres ?")
    assert "zebras" in found.text
    assert [problem.kind for problem in found.problems] == ["guess"]


def test_a_name_is_not_read_as_an_ordinary_word(listed):
    assert best(listed, "Où est Boulanger ?").text == "Where is Boulanger?"
    assert best(listed, "Où est Londres ?").text == "Where is London?"


def test_an_entry_adds_no_negation(listed):
    assert not any("not" in found.tokens for found in listed.nbest(["Le gnou dort."], 20)[0])


def test_a_list_survives_an_update_and_yields_to_it(listed, tmp_path):
    system = copy.copy(listed)
    system.update([("Je vois le zèbre.", "I see the okapi.")])
    system.save(tmp_path / "m.pt")
    system = smt.load(tmp_path / "m.pt", device="cpu")
    lines = ["Où est le zèbre ?", "Où est la pomme de terre ?"]
    assert system.translate(lines) == ["Where is the okapi?", "Where is the potato?"]


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"src_pieces": 150, "tgt_pieces": 150}, {"word_order": "on"}], ids=str)
def test_entries_are_found_among_pieces_and_reordered_words(changes):
    system = smt.train(SAMPLE, dictionary=ENTRIES, settings=replace(QUICK, **changes), device="cpu")
    drafts = [found for found in system.nbest(["Le boulanger dort."], 30)[0] if "baker" in found.text]
    assert drafts
    assert drafts[0].problems == []


def test_a_list_settles_links_that_the_corpus_leaves_open():
    pairs = [*SAMPLE, ("gnou okapi", "qwrt plmk")]
    for gnou, okapi in (("qwrt", "plmk"), ("plmk", "qwrt")):
        system = smt.train(pairs, dictionary={"gnou": gnou, "okapi": okapi}, settings=QUICK, device="cpu")
        assert system.table.translations(["gnou"])[0][0] == gnou


def test_the_command_reads_a_spreadsheet_with_capitals(cli):
    write("train.fr", SAMPLE.src)
    write("train.en", SAMPLE.tgt)
    write("words.csv", ["en,fr", "Dog,Chien", "Cat,Chat", "House,Maison", "Zebra,Zèbre"], "utf-16")
    quick = "train --src train.fr --tgt train.en --tuning-rounds 0 --classes 0 --no-context-trees -o m.pt"
    assert "the dictionary seems swapped" in cli(f"{quick} --dictionary words.csv", fails=True).err
    cli(f"{quick} --dictionary words.csv --dictionary-columns 2,1")
    assert cli("translate -m m.pt", stdin="Où est le zèbre ?\n").lines == ["Where is the zebra?"]


def test_a_shifted_list_is_refused():
    src = made_up(90, 0)
    tgt = [word[::-1].translate(str.maketrans("bdfgprszaeo", "hjklmntwiuy")) for word in src]
    rng = random.Random(0)
    rows = [rng.sample(range(len(src)), 4) for _ in range(200)]
    pairs = [(" ".join(src[n] for n in row), " ".join(tgt[n] for n in row)) for row in rows]
    with pytest.raises(smt.SmtError, match="the dictionary seems shifted"):
        smt.train(pairs, dictionary=zip(src, tgt[31:] + tgt[:31]), settings=QUICK, device="cpu")
    system = smt.train(
        pairs, dictionary=zip(src, tgt[31:] + tgt[:31]), settings=replace(QUICK, check_inputs=False), device="cpu"
    )
    assert system.translate(src[:20]) == tgt[:20]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"dictionary": []}, "has no entry"), ({"dictionary": ENTRIES, "model": "word"}, "only the phrase model")],
)
def test_a_list_that_cannot_serve_is_refused(options, message):
    with pytest.raises(smt.SmtError, match=message):
        smt.train(SAMPLE, settings=QUICK, **options)


@given(st.text("abc", min_size=1, max_size=7), st.text("abc", min_size=1, max_size=9))
def test_a_change_turns_the_head_into_the_form_and_back(head, form):
    change = Change.between(head, form)
    if len(head) >= 3 and form.startswith(head) and len(form) <= len(head) + 5:
        assert change == Change(new_end=form[len(head) :])
    if change is not None and change.size:
        assert change.applied(head) == form
        assert change.undone().applied(form) == head


def test_prefixes_and_endings_are_learned_by_the_letter_beside_them():
    heads = {"dog": ["perro"], "book": ["libro"], "tree": ["árbol"], "paper": ["papel"], "read": ["kusoma"]}
    heads["walk"] = ["kutembea"]
    linked = [("dogs", "perros"), ("books", "libros"), ("trees", "árboles"), ("papers", "papeles")]
    linked += [("reading", "anasoma"), ("walking", "anatembea")]
    inflections = Inflections.from_state(Inflections.learn(linked, heads).state())
    ((head, plural),) = inflections.heads_of("cats")
    assert head == "cat"
    assert list(inflections.forms_of("gato", plural)) == ["gatos", "gatoes"]
    assert list(inflections.forms_of("hotel", plural)) == ["hoteles", "hotels"]
    ((_, ongoing),) = inflections.heads_of("singing")
    assert list(inflections.forms_of("kuimba", ongoing)) == ["anaimba"]


@pytest.mark.slow
def test_no_guess_or_entry_turns_an_ordinary_word_into_a_name():
    pairs = [*stories(), *[("In the winter Peter follows.", "Wakati baridi Petro anafuata Yona.")] * 2]
    system = smt.train(pairs, dictionary={"prophet": "Yona", "Jonas": "Yona"}, settings=QUICK, device="cpu")
    for line in ("In the winter Simon followss.", "In the winter Simon sees a prophet."):
        assert not any("Yona" in found.text for found in system.nbest([line], 50)[0])
    assert "Yona" in best(system, "In the winter Jonas sees a lamp.").text
