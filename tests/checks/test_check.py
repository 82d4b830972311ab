"""`check` and `clean` on a corpus with planted faults."""

import json

import pytest
import torch
from hypothesis import given, strategies as st

import torch_smt as smt
from tests.checks.stories import stories
from tests.helpers import INPUTS, write, write_bars
from torch_smt.checks.anchors import NAME, Anchors
from torch_smt.checks.evidence import Side
from torch_smt.checks.measures import worst_runs
from torch_smt.checks.problems import PairChecks, Tokens
from torch_smt.tensors.ragged import Ragged

SRC = "In the winter Peter sells two lamps and goes to the market."
TGT = "Wakati baridi Petro anauza taa mbili na anaenda soko."
FAULTS = {
    # name: (src, tgt, the kind of a problem, its side, and its text)
    "swapped name": (SRC, TGT.replace("Petro", "Simoni"), "name", "src", "Peter"),
    "added name": (SRC.replace("Peter", "he"), TGT.replace("Petro", "Raheli"), "name", "tgt", "Raheli"),
    "number word": (SRC, TGT.replace("mbili", "tano"), "number", "src", "two"),
    "digits": (SRC.replace("two", "1,500"), TGT.replace("mbili", "1.600"), "number", "tgt", "1.600"),
    "lost negation": (SRC.replace("sells", "never sells"), TGT, "negation", "src", "never"),
    "added negation": (SRC, TGT.replace("anauza", "kamwe anauza"), "negation", "tgt", "kamwe"),
    "placeholder": (SRC.replace("two", "%(count)d"), TGT.replace(" mbili", ""), "syntax", "src", "%(count)d"),
    "cut": (SRC, "Wakati baridi Petro", "coverage", "src", "sells two lamps and goes to the market"),
    "copy": (SRC, SRC + "!", "untranslated", "tgt", "the winter Peter sells two lamps and goes to the market"),
    "swapped sides": (TGT, SRC, "language", "tgt", SRC),
    "mojibake": (SRC, TGT.replace("soko", "sokÃ³"), "encoding", "tgt", TGT.replace("soko", "sokÃ³")),
}
OTHER_LINE = (SRC, "Rafiki pamoja Raheli kamwe anabeba jiwe kwa bustani jioni.")
SOUND = [(src, tgt) for src, tgt in stories() if " he " not in src or "yeye" in tgt]
CORPUS = [*((src, tgt) for src, tgt, *_ in FAULTS.values()), OTHER_LINE, *SOUND]


@pytest.fixture(scope="module")
def doubtful():
    return smt.check(CORPUS, device="cpu")


def places(pair):
    return {(one.kind, one.side, getattr(pair, one.side)[one.start : one.end]) for one in pair.problems}


@pytest.mark.parametrize(("row", "name"), list(enumerate(FAULTS)))
def test_each_fault_is_found_at_its_place(row, name, doubtful):
    (pair,) = [pair for pair in doubtful if pair.row == row]
    assert FAULTS[name][2:] in places(pair)


def test_only_the_faults_are_listed_and_the_worst_first(doubtful):
    assert sorted(pair.row for pair in doubtful) == list(range(len(FAULTS) + 1))
    assert [pair.doubt for pair in doubtful] == sorted((pair.doubt for pair in doubtful), reverse=True)
    (shifted,) = [pair for pair in doubtful if pair.row == len(FAULTS)]
    assert shifted.problems[0].kind == "mismatch"


def test_a_changed_name_is_doubted_more_than_an_added_one_but_stays_under_the_bar(doubtful):
    doubts = {pair.row: pair.doubt for pair in doubtful}
    changed, added = (doubts[list(FAULTS).index(name)] for name in ("swapped name", "added name"))
    assert added < changed < 1


def test_an_ordinary_word_that_sounds_like_a_name_does_not_stand_for_it():
    checks = PairChecks(Anchors({"paul": NAME}, {}, frozenset(), marks_names=(True, True)))
    src = Tokens("then Paul spoke", ["then", "Paul", "spoke"])
    for tgt, kinds in {"ndipo pale alisema": ["name"], "ndipo Pauli alisema": []}.items():
        assert [problem.kind for problem in checks.problems(src, Tokens(tgt, tgt.split()))] == kinds


def test_a_name_that_translators_add_by_habit_is_doubted_least():
    found = smt.check([FAULTS["added name"][:2], *stories()], device="cpu")
    assert found[0].row == 0
    assert {problem.message for pair in found[1:] for problem in pair.problems} == {
        'The translation adds the name "Yona".'
    }


def test_a_trained_model_checks_a_few_pairs(device):
    system = smt.train(stories(), settings=smt.TrainSettings(tuning_rounds=0, classes=0), device=device)
    pairs = [(SRC, TGT), FAULTS["swapped name"][:2], FAULTS["lost negation"][:2]]
    assert smt.check(pairs, device=device) == []
    found = {pair.row: {problem.kind for problem in pair.problems} for pair in smt.check(pairs, system, device=device)}
    assert found == {1: {"name"}, 2: {"negation"}}


def test_a_term_must_have_its_translation_in_some_form():
    pairs = [("Open the folder.", "Ouvrez le dossier."), ("One folder.", "Les répertoires."), ("No.", "")]
    (pair,) = smt.check(pairs, terms={"folder": "répertoire"}, device="cpu")
    assert places(pair) == {("term", "src", "folder")}
    assert pair.row == 0


@pytest.mark.parametrize(
    ("src", "tgt", "is_sound"),
    [
        ("It costs 1,500.25.", "Es kostet 1.500,25.", True),
        ("At 3 p.m.", "Um 15:00 Uhr.", True),
        ("Some 200 miles.", "Etwa 320 Kilometer.", True),
        ("Some 200 miles.", "Etwa 203 Meilen.", False),
    ],
)
def test_a_number_is_compared_by_its_value(src, tgt, is_sound):
    assert (PairChecks().problems(Tokens(src, src.split()), Tokens(tgt, tgt.split())) == []) == is_sound


@given(st.lists(st.lists(st.integers(-5, 5), min_size=1, max_size=7), min_size=1, max_size=4))
def test_the_worst_run_is_that_of_enumeration(rows):
    text = Ragged.from_lists([[0] * len(row) for row in rows])
    evidence = torch.tensor([value for row in rows for value in row], dtype=torch.float64)
    runs = worst_runs(Side.of(["a"], text), evidence)
    for row, total, first, last in zip(rows, *(column.tolist() for column in runs)):
        best = max(sum(row[start:end]) for end in range(1, len(row) + 1) for start in range(end))
        assert total == max(0, best)
        assert sum(row[first : last + 1]) == best


def test_the_command_writes_a_row_for_each_problem_and_can_fail(cli):
    write_bars("pairs", CORPUS)
    result = cli("check -i pairs -o found.jsonl --min-doubt 1")
    rows = [json.loads(line) for line in smt.read_lines("found.jsonl")]
    assert f"{len(FAULTS) + 1} of {len(CORPUS)} pairs are doubtful" in result.err
    assert min(row["doubt"] for row in rows) >= 1
    assert {(row["place"], row["kind"]) for row in rows} >= {(f"pairs, line {len(FAULTS)}", "encoding")}
    assert "have a doubt of 1 or more" in cli("check -i pairs -o again.tsv --fail-at 1", fails=True).err
    assert smt.read_lines("again.tsv")[0].startswith("doubt\tpair\tplace\tkind")


def test_a_catalogues_drafts_are_checked(cli):
    write("a.po", ["#, fuzzy", 'msgid "Delete %s?"', 'msgstr "Supprimer ?"'])
    cli("check -i a.po -o a.csv")
    assert 'The translation lacks ""%s"".' in smt.read_lines("a.csv")[1]


def test_clean_drops_what_is_most_likely_wrong_and_writes_every_score(cli):
    write_bars("pairs", CORPUS)
    cli("clean -i pairs -o kept --scores scores.tsv")
    rows = [line.split("\t") for line in smt.read_lines("scores.tsv")]
    reasons = dict(zip(FAULTS, (reason for *_, reason in rows)))
    assert [int(row[0]) for row in rows] == list(range(1, len(CORPUS) + 1))
    assert (reasons["digits"], reasons["mojibake"], reasons["copy"]) == ("number", "encoding", "untranslated")
    assert reasons["added name"] == ""
    assert list(smt.read_bitext("kept"))[-len(SOUND) :] == SOUND


def test_clean_judges_a_few_pairs_with_a_saved_aligner(cli):
    aligner = smt.Aligner(raw=True, device="cpu")
    aligner.train(stories())
    aligner.save("aligner.pt")
    write_bars("pairs", [(SRC, TGT), OTHER_LINE])
    assert len(cli("clean -i pairs").lines) == 2
    assert cli("clean -i pairs -m aligner.pt").lines == [f"{SRC} ||| {TGT}"]


def test_clean_finds_swapped_rows():
    corpus = smt.read_bitext(INPUTS / "swapped-rows.en-fr.tsv")
    swapped = {row for row, (src, _) in enumerate(corpus) if src.split()[0] in ("Le", "Mon", "Ton", "Notre")}
    found = {row for row, reason in smt.find_bad_pairs(corpus, device="cpu").items() if reason != "duplicate"}
    assert found == swapped != set()
