"""The term base, and the finding of renderings behind it. The sample text is model-written."""

import random
from collections import Counter
from itertools import product

import pytest
import torch

import torch_smt as smt
from tests.helpers import INPUTS, random_bitext, write, write_bars
from torch_smt.glossary.candidates import Candidates, Places
from torch_smt.glossary.linked_units import LinkedUnits
from torch_smt.glossary.settings import GLOSSARY_METHODS

TERMS = smt.GlossarySettings(ranking="terms")
CPU = torch.device("cpu")
NOUNS = {
    "file": "Datei",
    "folder": "Ordner",
    "printer": "Drucker",
    "window": "Fenster",
    "font size": "Schriftgröße",
    "wallpaper": "buntes Hintergrundbild",
    "Firefox": "Firefox",
    "system": "System",
}
VERBS = {"Open": "Öffne", "Close": "Schließe", "Find": "Finde", "Check": "Prüfe"}
GERMAN = [
    (f"{verb} the {noun}{end}", f"{VERBS[verb]} die {NOUNS[noun]}{end}")
    for verb, noun, end in product(VERBS, NOUNS, (".", ": %s", "!"))
]


def phrases_of(words, longest):
    return [
        tuple(words[start : start + size]) for size in range(1, longest + 1) for start in range(len(words) - size + 1)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_runs_are_found_and_counted_as_plain_loops_do(seed):
    corpus = random_bitext(seed, count=40, longest=9)
    runs = LinkedUnits.train(corpus, True, CPU).src
    counts = Counter(phrase for line in corpus.src for phrase in phrases_of(line.split(), 7))
    for phrase in random.Random(seed).sample(sorted(counts), 60):
        starts = runs.find(runs.text.encode(" ".join(phrase)))
        assert len(starts) == counts[phrase]
        assert runs.counts(runs.keys(starts, starts + len(phrase))).tolist() == [counts[phrase]] * len(starts)


def test_the_candidates_counts_are_those_of_plain_loops(monkeypatch):
    monkeypatch.setattr("torch_smt.glossary.candidates._MOST_FOREIGN_UNITS", 99)
    monkeypatch.setattr("torch_smt.glossary.linked_units._ARTICLE_SHARE", 0)
    corpus = random_bitext(5, count=15, longest=6)
    linked = LinkedUnits.train(corpus, True, CPU)
    starts = linked.src.find(linked.src.text.encode("a"))
    candidates = Candidates(linked, Places(torch.zeros_like(starts), starts, starts + 1))

    joint = Counter()
    for src, tgt in corpus:
        joint.update(dict.fromkeys(phrases_of(tgt.split(), 7), src.split().count("a")))
    total = Counter(phrase for line in corpus.tgt for phrase in phrases_of(line.split(), 7))
    words = [linked.tgt.text.vocabulary.words[word] for word in linked.tgt.ids.tolist()]
    ends = zip(candidates.start[candidates.example].tolist(), candidates.end[candidates.example].tolist())
    found = dict(zip((tuple(words[start:end]) for start, end in ends), zip(candidates.joint, candidates.total)))
    assert found == {run: (count, max(count, total[run])) for run, count in joint.items() if count}


def test_terms_are_whole_and_in_one_form(device):
    plurals = [(f"{verb} the files.", f"{VERBS[verb]} die Dateien.") for verb in VERBS]
    terms = smt.build_glossary([*GERMAN, *plurals], TERMS, device=device)
    listed = terms.best()
    assert {noun: listed.get(noun) for noun in NOUNS} == {**NOUNS, "Firefox": None}
    assert terms.names.best() == {"Firefox": "Firefox"}
    assert not {"the", "%s", ".", "files", "font", "size", "the file"} & listed.keys()
    assert terms.translations("file")[0].count == 16
    assert max(entry.probability for entry in terms) < 1


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("terms-half-words-en-vi", {"airport": "sân bay", "hospital": "bệnh viện", "library": "thư viện"}),
        ("terms-hyphens-en-fr", {"firewall": "pare-feu", "windscreen": "pare-brise", "t-shirt": "maillot"}),
        ("marks-inside-words-en-ca", {"film": "pel·lícula", "collection": "col·lecció"}),
        ("cut-inside-letter-en-th", {"shirt": "เสื้อ", "chair": "เก้าอี้", "window": "หน้าต่าง"}),
    ],
)
def test_a_translation_is_never_a_syllable_or_half_a_compound(name, wanted):
    listed = smt.build_glossary(smt.read_bitext(INPUTS / f"{name}.tsv"), TERMS).best()
    assert {src: listed.get(src) for src in wanted} == wanted


def test_a_japanese_term_has_no_particle_and_no_accelerator():
    nouns = {
        "filter": "フィルター",
        "database": "データベース",
        "label": "ラベル",
        "window": "ウィンドウ",
        "image": "画像",
    }
    frames = {
        "Open the {}": "{}を開く",
        "The {} is empty": "{}は空です",
        "Name of the {}": "{}の名前",
        "Size of the {}": "{}の大きさ",
        "_New {}": "新しい{}(_N)",
    }
    pairs = [(frame.format(noun), frames[frame].format(nouns[noun])) for frame, noun in product(frames, nouns)]
    listed = smt.build_glossary(pairs, TERMS).best()
    assert {noun: listed.get(noun) for noun in nouns} == nouns
    assert [text for pair in listed.items() for text in pair if "_" in text] == []


def test_a_pair_that_is_seen_once_or_only_repeated_is_no_term():
    once = ("Open the drawer.", "Öffne die Schublade.")
    assert "drawer" not in smt.build_glossary([*GERMAN, *[once] * 5], TERMS).best()
    twice = smt.build_glossary([*GERMAN, once, ("Find the drawer!", "Finde die Schublade!")], TERMS)
    assert [(entry.tgt, entry.count) for entry in twice.translations("drawer")] == [("Schublade", 2)]


def test_the_plainest_of_several_forms_is_cited():
    forms = zip(NOUNS, ["leere", "leeren", "leeren", "leeres", "leere", "leeres"])
    pairs = [(f"Find the empty {noun}.", f"Finde die {form} {NOUNS[noun]}.") for noun, form in forms]
    pairs += [("The file is empty.", "Die Datei ist leer."), ("The window is empty.", "Die Fenster ist leer.")]
    assert smt.build_glossary([*GERMAN, *pairs], TERMS).best()["empty"] == "leer"


@pytest.mark.parametrize("method", GLOSSARY_METHODS[1:])
def test_the_papers_methods_give_terms_too(method):
    too_long = ("le mot " * 150, "the word " * 150)
    listed = smt.build_glossary([too_long, *smt.sample_bitext()], TERMS, method=method).best()
    assert (listed["chien"], listed["maison"]) == ("dog", "house")


@pytest.mark.parametrize("pairs", [[("a", "b")], [("...", "!!!"), ("1", "2")], [("Open file", "?"), ("Open it", "?")]])
def test_a_corpus_with_no_terms_gives_none(pairs):
    assert list(smt.build_glossary(pairs, TERMS)) == []


def test_the_commands_take_several_corpora_and_set_names_apart(cli):
    first, second = smt.sample_bitext()[::2], smt.sample_bitext()[1::2]
    write_bars("a.txt", first)
    write("b.fr", second.src)
    write("b.en", second.tgt)
    write_bars("turned.txt", second.swapped())
    write_bars("all.txt", first + second)
    for command in ("glossary --ranking terms", "glossary", "locutions", "clean"):
        whole = cli(f"{command} -i all.txt").out
        assert cli(f"{command} -i a.txt --src b.fr --tgt b.en").out == whole
        assert cli(f"{command} -i a.txt turned.txt").out == whole
    assert "--names lists them" in cli("glossary -i all.txt --ranking terms").err
    cli("glossary -i all.txt --ranking terms --names names.tsv -o terms.csv --examples 1")
    assert ("Paris", "Paris") in list(smt.read_word_list("names.tsv"))
    assert "--ranking terms" in cli("glossary -i all.txt --names names.tsv", fails=True).err


@pytest.mark.slow
def test_real_japanese_terms_are_whole_and_keep_their_polarity(shared_data):
    folder = shared_data / "terms" / "ja"
    listed = smt.build_glossary(smt.read_bitext(folder / "corpus.en.gz", folder / "corpus.ja.gz"), TERMS).best()
    wanted = {"label": "ラベル", "color": "色", "background color": "背景色", "database": "データベース"}
    assert {src: listed.get(src) for src in wanted} == wanted
    assert [verb for verb in ("create", "write", "find", "support") if "ません" in listed.get(verb, "")] == []
