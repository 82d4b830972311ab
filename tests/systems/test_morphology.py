"""Pieces, readings of unknown words, and transliteration, on languages that the tests make up."""

import logging
import random
from dataclasses import replace

import pytest

import torch_smt as smt

QUICK = smt.TrainSettings(tuning_rounds=0, classes=0, neural_passes=0, context_trees=False, word_order="off")
SUBJECTS, TENSES = {"ni": "i", "tu": "we", "wa": "they", "mu": "you"}, {"li": "did", "ta": "will", "na": "do"}
OBJECTS = {"ku": "thee", "vi": "them", "ki": "it"}


def made_up(count, seed, syllables=3):
    rng = random.Random(seed)
    return sorted({"".join(rng.choice("bdfgprsz") + rng.choice("aeo") for _ in range(syllables)) for _ in range(count)})


def agglutinated(count, seed, stems=150):
    rng, verbs, pairs = random.Random(seed), dict(zip(made_up(stems, 0), made_up(2 * stems, 1, 4))), []
    for _ in range(count):
        clauses = [[rng.choice(list(part.items())) for part in (SUBJECTS, TENSES, verbs, OBJECTS)] for _ in range(4)]
        pairs.append(
            (
                " ".join("".join(src for src, _ in clause) for clause in clauses),
                " ".join(tgt for clause in clauses for _, tgt in clause),
            )
        )
    return smt.Bitext.of(pairs)


@pytest.mark.slow
def test_only_a_rich_side_is_cut_and_a_flag_overrides(caplog):
    corpus = agglutinated(2600, 0, stems=1000)
    with caplog.at_level(logging.INFO, "torch_smt"):
        chosen = [tokenizer.morphology for tokenizer in smt.encode(corpus).tokenizers]
    assert chosen[0] and not chosen[1] and "src words: " in caplog.text and "keeping them whole" in caplog.text
    flagged = smt.encode(corpus[:300], settings=smt.EncodeSettings(src_pieces=0, tgt_pieces=50))
    assert not flagged.tokenizers[0].morphology and flagged.tokenize(["they will"]) == ["they will"]
    assert any(word.startswith("￭") for word in flagged.tgt_vocabulary.words)


@pytest.mark.slow
def test_pieces_translate_words_that_were_never_seen(tmp_path):
    train, test = agglutinated(600, 0), agglutinated(20, 1)
    scores = []
    for pieces in (0, 200):
        system = smt.train(train, settings=replace(QUICK, src_pieces=pieces))
        system.remove_feature("readings")
        system.save(tmp_path / "m.pt")
        scores.append(smt.score_translations(smt.load(tmp_path / "m.pt").translate(test.src), test.tgt).bleu)
    assert scores[1] > 60 > 40 > scores[0]


def test_words_that_pieces_make_up_are_counted(device, tmp_path):
    train = agglutinated(150, 0).swapped()
    smt.train(train, settings=replace(QUICK, tgt_pieces=100), device=device).save(tmp_path / "m.pt")
    system, known, counts = smt.load(tmp_path / "m.pt", device=device), set(" ".join(train.tgt).split()), set()
    for translations in system.nbest(agglutinated(4, 1).tgt, 10):
        for one in (one for one in translations if not one.tokens[0].startswith("￭")):
            words = " ".join(one.tokens).replace(" ￭", "+").split()
            counts.add(count := sum("+" in word and word.replace("+", "") not in known for word in words))
            # A known word may also be spelled from other pieces than its own.
            assert count <= one.features["new_words"][0] <= sum("+" in word for word in words)
            own = system.language_pair.tgt_tokenizer.tokenize([one.text])[0].split() == one.tokens
            assert not own or one.features["new_words"] == (count,)
    assert len(counts) > 1


def test_an_unknown_word_is_read_as_a_near_one_or_a_compound_but_a_name_is_copied(phrase_system, tmp_path, device):
    phrase_system.save(tmp_path / "m.pt")
    lines = ["Où est la voituree ?", "Où est la voiturerouge ?", "Où est la Voituree ?", "Où est la xyzzy ?"]
    (near, *_), compounds, (name, *_), (nothing, *_) = smt.load(tmp_path / "m.pt", device=device).nbest(lines, 5)
    assert (near.text, near.unknown) == ("Where is the car?", []) and near.features["readings"][:2] == pytest.approx(
        (1, 1 / 8)
    )
    assert any({"car", "red"} <= set(one.tokens) and one.features["readings"][2] == 1 for one in compounds)
    assert "Voituree" in name.text and "xyzzy" in nothing.text and nothing.unknown == [3]


def test_a_name_is_transliterated_when_the_scripts_differ(tmp_path):
    cyrillic = str.maketrans("bdfgprszaeoBDFGPRSZAEO", "бдфгпрсзаеоБДФГПРСЗАЕО")
    new, *names = [name.title() for name in made_up(120, 0)]
    pairs = [
        (f"{verb} {name.translate(cyrillic)}", f"{tgt} {name}")
        for name in names
        for verb, tgt in (("вижу", "see"), ("знаю", "know"))
    ]
    smt.train(smt.Bitext.of(pairs), settings=QUICK).save(tmp_path / "m.pt")
    assert smt.load(tmp_path / "m.pt").translate([f"вижу {new[::-1].title().translate(cyrillic)}"]) == [
        f"see {new[::-1].title()}"
    ]
    copying = smt.link_words(smt.encode([(f"вижу {name}", f"see {name}") for name in names]))
    assert smt.train_transliterator(copying) is None


def test_a_known_name_stays_whole_when_it_opens_a_sentence(tmp_path):
    name, verb = agglutinated(1, 5).src[0].title().split()[:2]
    corpus = smt.Bitext.of([*agglutinated(200, 0), (f"nili {name}.", f"i did {name}."), (f"{verb}.", "We do it.")])
    smt.train(corpus, settings=replace(QUICK, src_pieces=200)).save(tmp_path / "m.pt")
    (named,), (other,) = smt.load(tmp_path / "m.pt").nbest([f"{name}.", f"{verb}."])
    assert named.src_tokens == [name, "￭."] and len(other.src_tokens) > 2


@pytest.mark.parametrize("at_the_start", [False, True])
def test_the_affix_model_finds_the_edge_where_words_agree(at_the_start):
    rng, stems = random.Random(0), made_up(9000, 0, 4)

    def inflected(affix, stem):
        return affix + stem if at_the_start else stem + affix

    lines = [" ".join(inflected(affix, stem) for stem in rng.sample(stems, 4)) for affix in ("ki", "mu", "vi") * 300]
    corpus = smt.encode(smt.Bitext(lines, lines), pretokenized=True, device="cpu")
    words, model = corpus.tgt_vocabulary.words, smt.train_affix_model(corpus)
    affixes = [word[:2] if at_the_start else word[-2:] for word in words[100:]]
    assert len(set(zip(affixes, model.classes[100:].tolist()))) == len(model.classes[100:-1].unique()) == 3
    assert smt.train_affix_model(smt.encode(smt.sample_bitext(), device="cpu")) is None


def test_a_derived_word_is_read_as_the_known_one_that_it_starts_with():
    pairs = [*smt.sample_bitext(), *[("Il est honnête.", "He is honest.")] * 3]
    system = smt.train(pairs, settings=QUICK, device="cpu")
    assert "He is honest." in [found.text for found in system.nbest(["Il est honnêtement."], 5)[0]]


def test_no_piece_is_joined_to_a_copied_name(device):
    corpus = smt.Bitext.of([*agglutinated(150, 0).swapped(), ("Petro", "Petro")])
    system = smt.train(corpus, settings=replace(QUICK, tgt_pieces=100), device=device)
    # Without its subject, a verb's translation starts with a piece that goes on with a word.
    lines = [f"{name} {line.partition(' ')[2]}" for line in agglutinated(5, 1).tgt for name in ("Petro", "Paulo")]

    def drafts_with_their_name():
        return [line.split()[0] in text.split() for line, text in zip(lines, system.translate(lines))]

    assert all(drafts_with_their_name())
    # A known name is kept whole by the search's cost, and a copied one even without it.
    system.weights = {"new_words": [5.0]}
    assert not all(drafts_with_their_name()[0::2])
    assert all(drafts_with_their_name()[1::2])
