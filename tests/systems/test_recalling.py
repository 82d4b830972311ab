"""Approved wording inside a line, with other numbers, and as the nearest match. The sample text is model-written."""

import copy
import csv
import random
from pathlib import Path

import pytest
from rapidfuzz.distance import Levenshtein

import torch_smt as smt
from tests.helpers import pair_lines, random_lines, write
from torch_smt.text.nearest import NearestLines
from torch_smt.text.pipeline.quantities import NumberHabits
from torch_smt.text.slots import with_slots_of

APPROVED = {
    "Le chien dort.": "Rex naps.",
    "Le <b>chat</b> mange.": "<b>Tom</b> dines.",
    "« Oui », dit le père.": "“Aye,” quoth Dad.",
    "Il pleut. Je reste.": "Rain keeps me in.",
    "Il y a 3 chats dans 12 maisons.": "Across 12 homes live 3 moggies.",
    "Le fichier %(name)s est vide.": "Nothing is in %(name)s.",
    "Questions et réponses": "Q & A",
}
OTHER = "Où est le musée ?"


@pytest.fixture(scope="module")
def system(phrase_system):
    system = copy.deepcopy(phrase_system)
    system.remember(smt.Bitext.of(APPROVED.items()), trusts_all=True)
    return system


def best(system, line, **options):
    return system.nbest([line], **options)[0][0]


@pytest.mark.parametrize("src", list(APPROVED)[:-1])
@pytest.mark.parametrize("frame", ["- {}", "  1. {}  ", "<p>{}</p>", "<li><i>{}</i></li>", "({})", "{}\n{}", "{} {}"])
def test_approved_wording_is_recalled_inside_list_marks_and_tags(system, src, frame):
    found = best(system, frame.format(src, src))
    assert found.text == frame.format(APPROVED[src], APPROVED[src])
    assert (found.is_exact_match, found.confidence, found.problems) == (True, 1, [])


@pytest.mark.parametrize("src", list(APPROVED)[:-1])
@pytest.mark.parametrize("frame", ["{} {}", "{1} {0}", "<p>{}</p><p><b>{}</b></p>"])
def test_it_is_recalled_beside_a_new_sentence_as_a_draft(system, src, frame):
    first, *others = system.nbest([frame.format(src, OTHER)], 3)[0]
    assert first.text == frame.format(APPROVED[src], system.translate([OTHER])[0])
    assert (first.is_exact_match, first.problems) == (False, [])
    assert [APPROVED[src] in other.text for other in others] == [False, False]
    assert ("musée", "museum") in [(first.src_tokens[i], first.tokens[j]) for i, j in first.links]


def test_the_new_sentence_is_still_checked(system):
    found = best(system, "Le chien dort. Le zigouigoui dort.")
    assert found.text.startswith("Rex naps. ")
    assert [found.src_tokens[place] for place in found.unknown] == ["zigouigoui"]
    assert [problem.kind for problem in found.problems] == ["untranslated"]


@pytest.mark.parametrize(
    ("line", "wording"),
    [
        ("Le <b>chien</b> dort.", "Rex"),  # the tag would have no place
        ("Le chien <i>dort. Il pleut.</i>", "Rex"),
        ("Le chien dort bien.", "Rex"),
        ("<p>Questions et réponses</p>", "&"),
        ("{n, plural, other {Le chien dort.}}", "Rex"),
    ],
)
def test_it_is_not_recalled_where_it_would_not_fit(system, line, wording):
    assert wording not in best(system, line).text


def test_terms_outrank_a_recalled_sentence(system):
    assert best(system, "- Le chien dort. Il pleut. Je reste.", terms={"chien": "hound"}).text.count("hound") == 1
    assert best(system, "- Le chien dort. Il pleut. Je reste.", terms={"chien": "hound"}).text.endswith("keeps me in.")


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        ("Il y a 12 chats dans 3 maisons.", "Across 3 homes live 12 moggies."),
        ("- Il y a {n} chats dans 12 maisons.", "- Across 12 homes live {n} moggies."),
        (" Le fichier {0} est vide.", " Nothing is in {0}."),
    ],
)
def test_other_numbers_and_placeholders_are_put_in_as_a_draft(system, line, wanted):
    found = best(system, line)
    assert (found.text, found.is_exact_match) == (wanted, False)
    assert found.confidence < 1


@pytest.mark.parametrize(
    ("text", "src", "tgt", "wanted"),
    [
        ("2,500 files", "1,500 files", "1.500 Dateien", "2.500 Dateien"),
        ("7 files", "2 files", "٢ ملفات", "7 ملفات"),
        ("7個", "2個", "2 items in mp2", "7 items in mp2"),
        ("{a} to {b}", "%s to %s", "%s nach %s", "{a} nach {b}"),
        ("7 files", "2 files", "zwei Dateien", None),
        ("7 of 9", "2 of 2", "von 2 sind 2", None),
        ("%s of %d", "{a} of {b}", "von {b} sind {a}", None),  # a program would fill them in the wrong order
        ("at 9 pm", "at 8 pm", "um 20 Uhr", None),
    ],
)
def test_slots_are_changed_only_where_that_is_safe(text, src, tgt, wanted):
    assert with_slots_of(text, src, tgt, NumberHabits(groups={",": "."})) == wanted


@pytest.mark.parametrize("compared", [3000, 40])
def test_the_nearest_line_is_that_of_a_plain_search(compared, monkeypatch):
    monkeypatch.setattr("torch_smt.text.nearest._COMPARED", compared)
    monkeypatch.setattr("torch_smt.text.nearest._LINES_PER_STEP", 64)
    words = " ".join(smt.sample_bitext().src).split()
    lines = ["", "猫", *random_lines(0, 500, words, 8)]
    index = NearestLines(lines)
    draw = random.Random(1)
    texts = ["", "猫", *(f"{draw.choice(lines)[1:]} {draw.choice(words)}" for _ in range(100))]
    for text in texts:
        likeness, row = max((Levenshtein.normalized_similarity(text, line), row) for row, line in enumerate(lines))
        assert index.find(text, 0.7) == ((row, pytest.approx(likeness)) if text and likeness >= 0.7 else None)


def test_a_translation_has_its_nearest_match(system):
    lines = ["Le chien dort.", "Le chien mord.", "le chien dort.", OTHER]
    matches = [found[-1].match for found in system.nbest(lines, 2)]
    assert [match and match.percent for match in matches] == [100, 85, 99, None]
    assert (matches[1].src, matches[1].tgt, matches[1].line) == ("Le chien dort.", "Rex naps.", 1)


def test_the_review_has_the_match_and_its_place_and_is_read_back(cli, tmp_path):
    write(
        "memory.tmx",
        pair_lines([*smt.sample_bitext()[:60], ("=Le zèbre dort.", "=Stripes naps.")], "tmx", ("fr", "en")),
    )
    cli(f"train -i {tmp_path / 'memory.tmx'} --model word --tuning-rounds 0 -o m.pt")
    assert str(tmp_path).encode() not in Path("m.pt").read_bytes()
    write("new.txt", ["=Le zèbre mord.", "Zut alors"])
    cli("translate -m m.pt -i new.txt --review review.csv")
    with Path("review.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = {row["line"]: row for row in csv.DictReader(stream)}
    line = smt.read_bitext("memory.tmx").places[60][1]
    titles = "match", "match src", "match tgt", "match place"
    assert [rows["1"][title] for title in titles] == [
        "86",
        "'=Le zèbre dort.",
        "'=Stripes naps.",
        f"memory.tmx, line {line}",
    ]
    assert [rows["2"][title] for title in titles] == [""] * 4
    assert {pair.standing for pair in smt.read_bitext("review.csv").pairs()} == {smt.Standing.DRAFT}
