import random
from collections import Counter
from dataclasses import replace

import pytest
import torch
from rapidfuzz.distance import Indel

import torch_smt as smt
from tests.helpers import INPUTS, random_lines, write
from torch_smt.lm.updating import with_text
from torch_smt.systems.confidence import confidence
from torch_smt.systems.parts.close_matches import CloseMatches, RememberedPairs
from torch_smt.systems.translation import as_draft
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import IndexedText

QUICK = smt.TrainSettings(tuning_rounds=0, classes=20)
SAMPLE = smt.sample_bitext()


def entry(src, tgt, context="", flags=""):
    return f"{flags}\n" + f'msgctxt "{context}"\n' * bool(context) + f'msgid "{src}"\nmsgstr "{tgt}"\n'


def test_a_catalogues_system_gives_approved_translations_by_context(cli):
    entries = [entry(*pair) for pair in SAMPLE[:100] if '"' not in "".join(pair)]
    entries += [
        entry("Mai", "May", "month"),
        entry("Mai", "Mai (a name)", "person"),
        entry("Zut", "Darn", flags="#, fuzzy"),
    ]
    entries += [
        entry("  Un\\nmot\\n", "  Quite\\nother\\n"),
        'msgid "un os"\nmsgid_plural "%d os"\nmsgstr[0] "A"\nmsgstr[1] "%d B"\n',
    ]
    write("en.po", entries)
    cli("train -i en.po --tuning-rounds 0 -o m.pt")
    system = smt.load("m.pt")
    found = [
        best
        for (best,) in system.nbest(["Mai", "Mai", "Mai", "Zut", " Un  mot"], contexts=["month", "person", "x", "", ""])
    ]
    assert [best.text for best in found[:2]] == ["May", "Mai (a name)"]
    assert found[4].text == " Quite other"
    assert [best.is_exact_match for best in found] == [True, True, False, False, True]
    assert found[0].confidence == 1 > found[2].confidence
    assert system.translate(["  Un\nmot\n", "%d os"]) == ["  Quite\nother\n", "%d B"]
    assert system.languages == (
        None,
        "en",
    )
    assert system.translate(["Mai"], terms={"Mai": "Maia"}) == ["Maia"]
    plain = smt.train([*SAMPLE[:50]], settings=QUICK)
    assert not plain.nbest(SAMPLE.src[:1])[0][0].is_exact_match


def test_a_memorys_codes_come_back_in_each_spelling():
    system = smt.train(smt.read_bitext(INPUTS / "with-metadata.tmx"), settings=QUICK)
    assert system.translate(
        ["Delete %s from <b>disk</b>?", "Delete {ph1} from <g2>disk</g2>?", "Delete from disk?"]
    ) == [
        "%s von der <b>Platte</b> löschen?",
        "{ph1} von der <g2>Platte</g2> löschen?",
        "von der Platte löschen?",
    ]


@pytest.mark.slow
def test_an_update_takes_effect_wins_and_is_saved(phrase_system, device, tmp_path):
    phrase_system.save(tmp_path / "m.pt")
    system = smt.load(tmp_path / "m.pt", device=device)
    weights = system.weights
    system.update(
        [("Le wombat a faim.", "The marsupial is hungry."), ("chien", "hound"), ("Bonjour.", "Hi."), ("", "a")]
    )
    system.update({"Bonjour.": "Good day to you."})
    system.save(tmp_path / "m.pt")
    for updated in (system, smt.load(tmp_path / "m.pt", device=device)):
        assert updated.translate(["Bonjour.", "Le wombat dort.", "Le chat dort."]) == [
            "Good day to you.",
            "The marsupial is sleeping.",
            "The cat is sleeping.",
        ]
        assert [text for text, *_ in updated.table.translations(["chien"])] == ["hound"]
        assert updated.weights == weights
    with pytest.raises(smt.SmtError, match="nothing to learn"):
        system.update([("a", "")])


def test_the_command_updates_any_kind_of_system(word_system, cli):
    word_system.save("m.pt")
    write("new.tsv", ["Bonjour.\tGood day to you."])
    assert "only remembers" in cli("update -m m.pt -i new.tsv").err
    assert cli("translate -m m.pt", "Bonjour.\n").lines == ["Good day to you."]


def test_a_model_with_more_text_sums_to_one_and_is_near_the_retrained(device):
    old, new, test = (
        random_lines(seed, size, words, 8)
        for seed, size, words in ((0, 400, "abcdefghij"), (1, 60, "ijklm"), (2, 50, "ijklm"))
    )
    settings = smt.LanguageModelSettings(order=3)
    before, retrained = (smt.LanguageModel.train(lines, settings, device=device) for lines in (old, old + new))
    vocabulary = before.vocabulary.extended("klm")
    ngrams = with_text(before.ngrams, vocabulary.encode(IndexedText.of(new)).to(device), len(vocabulary))
    totals = ngrams.distributions(ngrams.node_states.unique().long()).exp().sum(1).cpu()
    assert torch.allclose(totals, torch.ones_like(totals), atol=1e-4)
    assert smt.LanguageModel(ngrams, vocabulary).perplexity(test) == pytest.approx(retrained.perplexity(test), rel=0.15)


def test_the_nearest_pairs_are_those_of_a_plain_search(device):
    rng = random.Random(0)
    lines = [rng.sample(range(4, 200), rng.randint(4, 9)) for _ in range(100)]
    queries = [[*line[:2], 500, *line[3:]] for line in lines[:20]]
    text = Ragged.from_lists(lines).to(device)
    pairs, likeness = RememberedPairs(text, text).nearest(Ragged.from_lists(queries).to(device).padded())
    assert pairs[:, 0].tolist() == list(range(20))
    assert likeness[:, 0].tolist() == pytest.approx(
        [max(Indel.normalized_similarity(query, line) for line in lines) for query in queries]
    )


def test_close_matches_count_what_a_plain_loop_does(phrase_system):
    feature = CloseMatches(phrase_system.close_matches)
    sentences = phrase_system.language_pair.encode(smt.sample_bitext("test").src[:3], phrase_system.device).sentences
    longest = int(sentences.words.lengths.max())
    options, _ = phrase_system.engine.decoder().scored_options(sentences, torch.arange(3), longest)
    pairs, likeness = feature.pairs.nearest(options.source.words)
    sources = feature.pairs.src.tolist()
    targets = feature.pairs.tgt.tolist()

    def has(line, run):
        return bool(run) and any(line[n : n + len(run)] == run for n in range(len(line)))

    seen = Counter()
    for n, values in enumerate(feature.score(options).tolist()):
        row, tgt = int(options.sentence[n]), [word for word in options.words[n].tolist() if word]
        src, own = options.source.words[row, options.start[n] : options.end[n]].tolist(), pairs[row].tolist()
        weights = [max(0, (value - 0.25) / 0.75) for value in likeness[row].tolist()]
        same = max(weight * (has(sources[pair], src) and has(targets[pair], tgt)) for pair, weight in zip(own, weights))
        inside = sum(word in targets[own[0]] for word in tgt)
        assert values == pytest.approx(
            [same * len(src), weights[0] * inside, weights[0] * has(sources[own[0]], src) * (len(tgt) - inside)],
            abs=1e-5,
        )
        seen.update(column for column, value in enumerate(values) if value)
    assert len(seen) == 3


def test_a_failed_check_lowers_confidence_though_the_features_are_the_same(phrase_system):
    ((best,),) = phrase_system.nbest(["Le chien dort."])
    lost = smt.Problem("negation", "src", 0, 2, "The translation lacks the negation.")
    assert confidence(as_draft(best)) == best.confidence
    assert confidence(as_draft(replace(best, problems=[lost]))) < 0.7 * best.confidence


def test_a_familiar_line_is_surer_than_a_strange_one(phrase_system, word_system):
    for system in (phrase_system, word_system):
        (familiar,), (strange,), (empty,) = system.nbest(["Le chien dort.", "Zorp le faim blick chien.", ""])
        assert 0 <= strange.confidence < familiar.confidence < empty.confidence == 1
