import math
from dataclasses import replace
from itertools import product

import pytest

import torch_smt as smt
from tests.helpers import random_bitext
from tests.models import oracles

NO_PRUNING = smt.TrainSettings(order=2, model1_passes=1, model2_passes=0, hmm_passes=0, model3_passes=1, max_length=10)


def model_score(system, tmp_path):
    """log P(tgt) P(src, a | tgt), by the plain-loop model."""
    system.save(tmp_path / "model.pt")
    language_model = smt.LanguageModel.load(tmp_path / "model.pt", device="cpu")
    prior = oracles.model4(system.model) if isinstance(system.model, smt.Model4) else oracles.model3(system.model)
    lexical = oracles.lexical(system.table)
    languages = system.language_pair

    def scores(src, tgt, alignments):
        fluency = language_model.score([" ".join(tgt)])[0] * math.log(10)
        ids = languages.src_vocabulary.ids(src).tolist(), languages.tgt_vocabulary.ids(tgt).tolist()
        return [fluency + math.log(prior(*ids, a)[0] * lexical(*ids, a) or 1e-300) for a in alignments]

    return scores


def alignment_of(found):
    return tuple(dict(found.links).get(j, -1) for j in range(len(found.src_tokens)))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "model4_passes"), [(0, 0), (1, 0), (1, 1)])
def test_a_wide_beam_finds_the_enumerated_best_translations(seed, model4_passes, device, tmp_path):
    text = random_bitext(seed, 30, 3)
    text = smt.Bitext(text.src, [line.translate(str.maketrans("xy", "uv")) for line in text.tgt])
    settings = replace(NO_PRUNING, model4_passes=model4_passes)
    system = smt.train(text, model="word", pretokenized=True, settings=settings, device=device)
    system.weights = {"words": [2.0]}  # so that long outputs, with inserted words, compete
    scores = model_score(system, tmp_path)
    for src in (["c"], ["a", "b"], ["d", "d"]):
        best = {}
        for tgt in (words for size in range(1, 2 * len(src) + 2) for words in product("uvw", repeat=size)):
            # The search allows one word of fertility 0 in a row, but a null word may come between two.
            allowed = [
                a
                for a in oracles.all_alignments(src, tgt)
                if sum(i not in a and i + 1 not in a for i in range(len(tgt) - 1)) <= a.count(-1)
            ]
            best[" ".join(tgt)] = max(scores(src, tgt, allowed), default=-math.inf) + 2 * len(tgt)
        found = system.nbest([" ".join(src)], 5, beam=2000)[0]
        assert [item.score for item in found] == pytest.approx(sorted(best.values(), reverse=True)[:5], abs=1e-3)
        assert [item.score for item in found] == pytest.approx([best[item.text] for item in found], abs=1e-3)


def test_three_words_in_any_order_and_fertility(tmp_path):
    system = smt.train(random_bitext(2, 40, 3), model="word", pretokenized=True, settings=NO_PRUNING, device="cpu")
    scores = model_score(system, tmp_path)
    for src in (["a", "b", "c"], ["f", "e", "f"]):
        outputs = [tgt for size in (1, 2, 3) for tgt in product("uvwxy", repeat=size)]
        best = max(max(scores(src, tgt, oracles.all_alignments(src, tgt))) for tgt in outputs)
        assert system.nbest([" ".join(src)], beam=500)[0][0].score == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("fixture", ["word_system", "model4_system"])
def test_reported_scores_are_the_models(fixture, request, tmp_path):
    word_system = request.getfixturevalue(fixture)
    scores, kinds = model_score(word_system, tmp_path), set()
    for translations in word_system.nbest(smt.sample_bitext().src[40:70], 20):
        assert len({found.text for found in translations}) == len(translations)
        for found in translations:
            alignment = alignment_of(found)
            assert found.score == pytest.approx(scores(found.src_tokens, found.tokens, [alignment])[0], abs=1e-3)
            linked = [i for i in alignment if i >= 0]
            kinds |= {min(linked.count(i), 2) for i in range(len(found.tokens))}
            kinds |= {"null"} if -1 in alignment else set()
            kinds |= {"reordered"} if linked != sorted(linked) else set()
    assert kinds == {0, 1, 2, "null", "reordered"}
