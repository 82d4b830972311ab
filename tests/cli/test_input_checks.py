"""Inputs that do not fit each other or the system are turned round or refused, and none is read as something else."""

import logging
import random
from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import write, write_bars
from torch_smt.cli.main import main
from torch_smt.corpus.encoding import encode
from torch_smt.systems.held_out import given_set, held_out_set
from torch_smt.systems.input_checks import checked_corpora
from torch_smt.systems.long_pairs import with_long_pairs_cut

PAIRS = list(smt.sample_bitext())
random.Random(0).shuffle(PAIRS)
TRAIN = smt.Bitext.of(PAIRS[:200])
REST = smt.Bitext.of(PAIRS[200:])
# Model-written.
GERMAN = """Gestern habe ich meinen Schlüssel auf dem Küchentisch vergessen.
Wir wollen nächste Woche zusammen ins Gebirge fahren.
Warum hast du mir nichts davon gesagt?
Draußen wird es schon wieder ziemlich kalt.
Seine Schwester arbeitet seit zwölf Jahren beim Rundfunk.
Könnten Sie bitte etwas langsamer sprechen?
Nach dem Frühstück gehen die Kinder zur Schule.
Ich weiß nicht, ob sich das wirklich lohnt.
Der Zug hatte leider zwanzig Minuten Verspätung.
Wahrscheinlich kommt sie erst übermorgen zurück.""".splitlines()


@pytest.fixture
def model(word_system, cli):
    word_system.save("m.pt")
    return "m.pt"


def shifted(corpus):
    return smt.Bitext(list(corpus.src)[:-1], list(corpus.tgt)[1:])


def test_inputs_that_fit_pass_unchanged():
    (checked,) = checked_corpora([TRAIN], REST, [list(REST.tgt)])
    assert checked is TRAIN


def test_a_corpus_in_the_other_direction_is_turned_to_follow_the_first():
    first, second = checked_corpora([TRAIN, REST.swapped()], None, [])
    assert list(first) == list(TRAIN)
    assert list(second) == list(REST)

    first, second = checked_corpora([REST.swapped(), TRAIN], None, [])
    assert list(first) == list(REST.swapped())
    assert list(second) == list(TRAIN.swapped())


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"dev": REST.swapped()}, "swapped"),
        ({"dev": shifted(REST)}, "shifted by 1 line"),
        ({"monolingual": list(REST.src)}, "monolingual text is in the src language"),
    ],
    ids=["swapped dev", "shifted dev", "src as monolingual text"],
)
def test_training_names_the_input_that_does_not_fit(inputs, cause):
    with pytest.raises(smt.SmtError, match=cause):
        smt.train(TRAIN, model="word", device="cpu", **inputs)


def test_the_checks_can_be_turned_off():
    settings = smt.TrainSettings(check_inputs=False, tuning_rounds=0)
    system = smt.train(TRAIN, monolingual=list(REST.src), model="word", settings=settings, device="cpu")
    assert "dog" in system.translate(["Le chien dort."])[0]


def test_an_update_in_the_other_direction_is_turned_round(cli, model):
    write_bars("new.txt", REST.swapped())
    cli(f"update -m {model} -i new.txt")
    assert smt.load(model).translate(list(REST.src)) == list(REST.tgt)


def test_an_update_in_a_third_language_changes_nothing(cli, model):
    before = Path(model).read_bytes()
    write_bars("new.txt", zip(REST.src, GERMAN))
    assert "not in the tgt language" in cli(f"update -m {model} -i new.txt", fails=True).err
    assert Path(model).read_bytes() == before


def test_a_catalogue_of_another_language_is_not_filled(cli, model):
    header = 'msgid ""\nmsgstr ""\n"Content-Type: text/plain; charset=UTF-8\\n"\n"Language: {}\\n"\n\n'
    entry = 'msgid "Le chien dort."\nmsgstr ""\n'
    Path("de.po").write_text(header.format("de") + entry, "utf-8")
    Path("en.po").write_text(header.format("en") + entry, "utf-8")
    assert "tgt language is de" in cli(f"translate -m {model} -i de.po -o out.po", fails=True).err
    assert not Path("out.po").exists()
    cli(f"translate -m {model} -i en.po -o out.po")
    assert "dog" in Path("out.po").read_text("utf-8")


def test_text_in_the_tgt_language_is_not_translated(cli, model):
    write("english.txt", REST.tgt)
    assert "translates into" in cli(f"translate -m {model} -i english.txt", fails=True).err
    assert len(cli(f"translate -m {model} -i english.txt --no-check-inputs").lines) == len(REST)


@pytest.mark.parametrize("name", ["pairs.tsv", "pairs.txt"])
def test_a_file_of_pairs_gives_its_src_to_translate_and_its_tgt_to_evaluate(cli, model, name):
    write("src", REST.src)
    write("ref", REST.tgt)
    separator = "\t" if name.endswith(".tsv") else " ||| "
    write(name, [separator.join(pair) for pair in REST])
    cli(f"translate -m {model} -i src -o out")
    assert cli(f"translate -m {model} -i {name}").lines == smt.read_lines("out")

    scores = cli("evaluate -i out --ref ref").out
    assert "BLEU" in scores
    assert cli(f"evaluate -i out --ref {name}").out == scores


def test_lines_with_tabs_are_sentences_only_if_the_user_says_so(cli, model):
    write("text", ["Le chien\tdort.", "Le chat\tdort."])
    assert "seems to be a table" in cli(f"translate -m {model} -i text", fails=True).err
    assert len(cli(f"translate -m {model} -i text --input-format lines").lines) == 2


def test_an_empty_output_name_is_refused(cli, model):
    before = Path(model).read_bytes()
    write_bars("new.txt", REST)
    assert main(["update", "-m", model, "-i", "new.txt", "-o", ""]) != 0
    assert Path(model).read_bytes() == before


def test_paragraphs_are_cut_into_their_sentences():
    groups = [PAIRS[start : start + 10] for start in range(0, 200, 10)]
    paragraphs = smt.Bitext.of([" ".join(side) for side in zip(*group)] for group in groups)
    cut = with_long_pairs_cut(paragraphs, limit=25)
    assert len(set(cut) & set(TRAIN)) >= 0.95 * len(set(TRAIN))
    assert with_long_pairs_cut(TRAIN, limit=25) is TRAIN


def learned_src(encoded, tuning):
    return {encoded.lines.src[row] for row in encoded.pairs.rows[tuning.used].tolist()}


@pytest.mark.parametrize("shared", [10, 78], ids=["a few", "all"])
def test_tuning_sees_no_dev_line_that_the_tables_learned(shared):
    encoded = encode(TRAIN + REST[:shared], device="cpu")
    tuning = given_set(encoded, REST, [])
    assert len(tuning.dev) >= 60
    assert not set(tuning.dev.src) & learned_src(encoded, tuning)


def test_a_pair_that_is_held_out_goes_with_all_its_repeats():
    encoded = encode(smt.Bitext.of(PAIRS * 8), device="cpu")
    tuning = held_out_set(encoded, seed=0)
    assert len(tuning.dev) > 10
    assert not set(tuning.dev.src) & learned_src(encoded, tuning)


@pytest.mark.slow
def test_the_pairs_that_were_held_out_are_learned_in_the_end(caplog):
    caplog.set_level(logging.INFO, "torch_smt")
    settings = smt.TrainSettings(tuning_rounds=1, classes=20)
    system = smt.train(TRAIN + REST, dev=REST, settings=settings, device="cpu")
    assert "held out until the weights are tuned" in caplog.text
    same = [ours == theirs for ours, theirs in zip(system.translate(list(REST.src)), REST.tgt)]
    assert sum(same) > 0.8 * len(REST)
