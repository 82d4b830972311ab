"""Raw text through whole systems. The sentences are model-written."""

import math
from dataclasses import replace
from itertools import permutations

import pytest

import torch_smt as smt
from tests.helpers import ROOT, write

SAMPLE = smt.sample_bitext()
QUICK = smt.TrainSettings(tuning_rounds=0, classes=0)
SLEEPING = "Le chien dort sur le lit", "The dog is sleeping on the bed"
FRAMES = [
    "{}.",
    "({}.)",
    '"{}."',
    "  {}.\n",
    "# {}",
    "- {}.\n- {}.",
    '<p class="a b">{}.</p><p>{}.</p>',
    "<b>{}</b>.",
    "[{}. {}.]",
    "{}.\t{}.",
]


@pytest.fixture(
    params=["phrase", "word", "locution", "format-1/phrase", "format-2/phrase", "format-2/word", "format-2/locution"]
)
def system(request):
    if "/" in request.param:
        return smt.load(ROOT / "tests" / "fixtures" / f"{request.param}.pt", device="cpu")
    return request.getfixturevalue(f"{request.param}_system")


def quick(pairs, **options):
    return smt.train(smt.Bitext.of(pairs), settings=QUICK, device="cpu", **options)


def test_what_frames_a_sentence_stays_in_place(system):
    plain = {end: system.translate([SLEEPING[0] + end])[0].removesuffix(".") for end in ("", ".")}
    assert plain["."] == SLEEPING[1]
    wanted = [frame.replace("{}", plain["." * ("." in frame)]) for frame in FRAMES]
    assert system.translate([frame.replace("{}", SLEEPING[0]) for frame in FRAMES]) == wanted


def test_tags_go_around_the_translation_of_what_they_held(system):
    lines = [
        'Le <a href="/admin/help" class="link">chien</a> dort sur <i>le <b>lit</b></i>.',
        "Le ch\u00adien dort sur le (lit).",
    ]
    assert system.translate(lines) == [
        'The <a href="/admin/help" class="link">dog</a> is sleeping on <i>the <b>bed</b></i>.',
        "The dog is sleeping on the (bed).",
    ]
    assert "<b>hound</b>" in system.translate(["Le <b>chien</b> dort."], terms={"chien": "hound"})[0]
    assert "dog" in system.translate(["Le {0}chien dort."])[0]
    assert system.translate(["Le \x1b[1;32mchien\x1b[0m dort."]) == ["The \x1b[1;32mdog\x1b[0m is sleeping."]


def test_protected_spans_and_marks_hold_in_every_translation_of_a_list(system):
    spans = ["%d", "example.com", "(", "/etc/hosts", "%.*s", ")", "३.५", "%s", "XY-12"]
    line = "Le %d chien example.com (le lit /etc/hosts %.*s dort) sur ३.५ le %s rouge XY-12."
    for translation in system.nbest([line], 30, protect=[r"XY-\d+"])[0]:
        text = translation.text
        assert [text.count(span) for span in spans] == [1] * len(spans)
        order = [text.index(span) for span in ("%d", "(", "%.*s", ")", "%s")]
        assert order == sorted(order) and order[1] < text.index("/etc/hosts") < order[3] < text.index("३.५")


def test_ways_of_typing_are_one_thing(phrase_system):
    lines = [
        "L'eau est froide ?",
        "L’eau est\u00a0froide?",
        "Lʼeau est froide\u202f?",
        "\u200eL'eau est fro\u200bide ?",
    ]
    assert len({repr(translations) for translations in phrase_system.nbest(lines, 3)}) == 1


def test_unnumbered_arguments_keep_their_order_and_a_class_serves_any_placeholder():
    system = quick(
        [(f"copy %({a})s to %({b})s", f"%({b})s e %({a})s utsusu") for a, b in ("ab", "cd", "ef")]
        + [("copy", "utsusu"), ("to", "e")] * 3
    )
    named, unnumbered = system.translate(["copy {file} to {folder}", "copy %d to %s"])
    assert named.count("{file}") == named.count("{folder}") == 1 and named.endswith("utsusu")
    assert unnumbered.index("%d") < unnumbered.index("%s")


def test_accelerators_follow_the_corpus():
    words = {"Cancel": ("Abbrechen", "取消"), "Open": ("Öffnen", "開く"), "Save": ("Speichern", "保存")}
    german = quick([(f"_{src}", f"_{tgt}") for src, (tgt, _) in words.items()] * 3)
    japanese = quick([(f"_{src}", f"{tgt}(_{src[0]})") for src, (_, tgt) in words.items()] * 3)
    assert german.translate(["Cancel", "&Open", "Sav_e"]) == ["Abbrechen", "&Öffnen", "Sp_eichern"]
    assert japanese.translate(["Open", "C_ancel:"]) == ["開く", "取消(_A):"]


def test_the_output_is_typed_as_the_tgt_text_is():
    french = [src.replace("'", "’").replace(" ?", "\u00a0?") for src in SAMPLE.src]
    system = quick(
        [*zip(SAMPLE.tgt, french), *[('He says "the cat" again.', "Il dit «\u00a0le chat\u00a0» encore.")] * 3]
    )
    assert system.translate(['"Where is the cat?"', "The water is cold."]) == [
        "«\u00a0Où est le chat\u00a0?\u00a0»",
        "L’eau est froide.",
    ]


def test_a_quotation_inside_a_speech_that_began_earlier_stays_inner():
    system = quick([("il dit “va”", 'he says "go"'), ("va", "go"), ("il dit", "he says")] * 5)
    assert system.translate(["il dit ‘va’”", "il dit ‘va’"]) == ["he says 'go'\"", 'he says "go"']


def test_capitals(phrase_system):
    assert phrase_system.translate(["Il dit : “Où est le chat ?”"])[0].endswith("“Where is the cat?”")
    turkish = quick(
        [("He came", "O geldi"), ("He stayed warm", "O ılık kaldı"), ("came", "geldi"), ("Add %s", "%s ekle")] * 3
    )
    assert turkish.translate(["HE CAME", "Add %(name)s"]) == ["O GELDİ", "%(name)s ekle"]


def test_thai_gets_its_own_spacing_and_no_full_stop():
    words = {"eat": "กิน", "see": "เห็น", "like": "ชอบ"}
    system = quick(
        [
            (f"I {verb} {name}.", f"ฉัน{thai} {name}")
            for verb, thai in words.items()
            for name in ("Tom", "Ann", "Bob", "Sue")
        ]
    )
    assert system.translate(["I see Kim."]) == ["ฉันเห็น Kim"]


def test_an_unknown_name_is_not_cut_in_pieces():
    system = smt.train(SAMPLE, settings=replace(QUICK, tokenizer="sentencepiece"), device="cpu")
    for name, output in zip(
        ("UMandela", "PostgreSQL", "Lemaître"),
        system.translate(["UMandela dort.", "Il aime PostgreSQL.", "Où est Lemaître ?"]),
    ):
        assert name in output


def linked(pairs, device="cpu"):
    """A word is linked to the capital of its first letter."""
    links = [
        [(i, j) for i, s in enumerate(src.split()) for j, t in enumerate(tgt.split()) if t[0] == s[0].upper()]
        for src, tgt in pairs
    ]
    return smt.LinkedCorpus.of(smt.encode(pairs, pretokenized=True, device=device), links)


def test_unlinked_words_are_priced_and_each_word_has_its_own_entry(device):
    pairs = (
        [("not a", "N A")] * 300
        + [("the a", "A")] * 9
        + [("not b", "B"), ("ca ce", "C"), ("d", "D U V W X"), ("e z", "E Y")]
    )
    table = smt.build_phrase_table(linked(pairs, device))

    def listed(phrase):
        return [entry[0] for entry in table.translations(phrase.split())]

    assert listed("not b") == [] and listed("ce") == ["C"] and listed("z") == ["Y"] and listed("the") == [""]
    assert "D U V" in listed("d") and "D U V W" not in listed("d")
    tokens, unlinked = sum(len(src.split()) for src, _ in pairs), 11
    price = math.log((9 + 2 * (unlinked + 1) / (tokens + 2)) / (9 + 2))
    assert table.scores[table.entries(["the", "a"])][0, 5:].tolist() == pytest.approx([price, 0], abs=0.01)


def test_a_negation_that_no_link_holds_is_not_lost(device):
    nouns = "abdefghijk"
    pairs = [(f"cannot {x} {y}", f"C {x.upper()} {y.upper()} NICHT") for x, y in permutations(nouns[:5], 2)]
    pairs += [(f"can {x} {y}", f"C {x.upper()} {y.upper()}") for x, y in permutations(nouns, 2)]
    links = linked(pairs, device)
    system = smt.PhraseSystem(links, smt.build_phrase_table(links))
    for translations, negative in zip(system.nbest(["cannot j b", "can j b"], 10), (True, False)):
        assert ("NICHT" in translations[0].text) == negative
        for translation in translations:
            lacks = negative and "NICHT" not in translation.text
            assert translation.features["missing"][0] == pytest.approx(lacks * math.log(21), abs=1e-4)


def test_translate_says_what_share_was_unknown_and_takes_patterns(cli, phrase_system):
    phrase_system.save("m.pt")
    done = cli("translate -m m.pt --protect chat", "Le chat regarde xyzzy.\n")
    assert "chat" in done.out and "25.0% of their 4 words were unknown" in done.err
    write("in", ["a"])
    assert "not a regular expression" in cli("translate -m m.pt -i in --protect (", fails=True).err
    quick(SAMPLE[:50], protect=["chien"]).save("m.pt")
    assert "chien" in smt.load("m.pt").translate(["Le chien dort."])[0]


def test_a_list_for_several_sentences_changes_one_at_a_time(phrase_system):
    parts = ["Le chien dort sur le lit.", "Où est le musée ?"]
    (best, *others), (second, *more), whole = phrase_system.nbest([*parts, " ".join(parts)], 4)
    wanted = [(best, second), *((other, second) for other in others), *((best, other) for other in more)]
    wanted = sorted(((a.score + b.score, f"{a.text} {b.text}") for a, b in wanted), reverse=True)[:4]
    assert [(pytest.approx(one.score), one.text) for one in whole] == wanted
    assert ("musée", "museum") in [(whole[0].src_tokens[i], whole[0].tokens[j]) for i, j in whole[0].links]


@pytest.mark.parametrize("metric", ["both", "bleu", "chrf"])
def test_tuning_sets_the_length_first_and_tells_of_no_gain(metric, word_system, tmp_path, caplog):
    def ratio():
        return len(" ".join(system.translate(dev.src)).split()) / len(" ".join(dev.tgt).split())

    caplog.set_level("INFO", "torch_smt")
    word_system.save(tmp_path / "m.pt")
    system, dev = smt.load(tmp_path / "m.pt", device="cpu"), smt.sample_bitext("test")
    system.weights = {"words": [9.0]}
    before = ratio()
    system.tune(dev, rounds=1, metric=metric)
    assert 0.9 < ratio() < 1.1 < 1.3 < before and "no gain" not in caplog.text
    weights, perfect = system.weights, smt.Bitext(dev.src, system.translate(dev.src))
    system.tune(perfect, rounds=2, metric=metric)
    assert "no gain" in caplog.text and system.weights == weights
