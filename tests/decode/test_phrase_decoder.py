import math
from itertools import product

import pytest
import torch

import torch_smt as smt
from tests.helpers import random_lines, write
from torch_smt.decode.search.forced import forced_scores

WEIGHTS = {
    "lm": 0.5,
    "translation": [0.2, 0.1, 0.3, 0.15],
    "reordering": [0.3, 0.2, 0.1, 0.25, 0.15, 0.05],
    "jump": 0.1,
}


@pytest.fixture
def tiny(tmp_path, device):
    """A random model, given as Moses's files, and its plain tables."""
    generator = torch.Generator().manual_seed(0)
    sources = [*"abc", "a b", "b c", "c a b", "b b"]
    pairs = sorted({(src, tgt) for seed, src in enumerate(sources) for tgt in random_lines(seed, 2, "uvw", 2)})
    table = {pair: (torch.rand(10, generator=generator) * 0.9 + 0.05).tolist() for pair in pairs}
    for name, columns in (("phrases", slice(4)), ("reordering", slice(4, 10))):
        write(tmp_path / name, [f"{s} ||| {t} ||| {' '.join(map(str, row[columns]))}" for (s, t), row in table.items()])
    language_model = smt.LanguageModel.train(
        random_lines(0, 40, "uvw", 6), smt.LanguageModelSettings(order=3), device="cpu"
    )
    language_model.save(tmp_path / "lm.arpa")
    features = ["PhraseDictionaryMemory path=phrases", "LexicalReordering path=reordering", "KENLM path=lm.arpa"]
    weights = ["PhraseDictionaryMemory0= 0 0 0 0", "LexicalReordering0= 0 0 0 0 0 0", "KENLM0= 0", "WordPenalty0= -0.9"]
    write(tmp_path / "moses.ini", ["[feature]", *features, "WordPenalty", "[weight]", *weights])
    system = smt.load(tmp_path / "moses.ini", device=device)
    system.weights = {name: value if isinstance(value, list) else [value] for name, value in WEIGHTS.items()}
    return system, table, language_model


def enumerate_translations(words, table, language_model, limit):
    def orders(left, last):
        if not left:
            yield []
        for start, end in product(left, range(1, len(words) + 1)):
            span, gap = set(range(start, end)), min(left)
            if span and span <= left and (start == gap or (abs(start - last) <= limit and end - gap <= limit)):
                for pair in (pair for pair in table if pair[0] == " ".join(words[start:end])):
                    yield from ([(start, end, pair), *rest] for rest in orders(left - span, end))

    best = {}
    for steps in orders(set(range(len(words))), 0):
        score, last = 0.0, (0, 0, None)
        for start, end, pair in steps:
            turn = 0 if start == last[1] else 1 if end == last[0] else 2
            score += sum(w * math.log(p) for w, p in zip(WEIGHTS["translation"], table[pair]))
            score += WEIGHTS["reordering"][turn] * math.log(table[pair][4 + turn])
            score += WEIGHTS["reordering"][3 + turn] * math.log(table[last[2]][7 + turn]) if last[2] else 0
            score, last = score - WEIGHTS["jump"] * abs(start - last[1]), (start, end, pair)
        text = " ".join(pair[1] for _, _, pair in steps)
        best[text] = max(best.get(text, -math.inf), score + 0.9 * len(text.split()))
    fluency = language_model.score(best)
    return {text: score + WEIGHTS["lm"] * math.log(10) * log for (text, score), log in zip(best.items(), fluency)}


@pytest.mark.parametrize("limit", [0, 2, 3, 6])
def test_a_wide_beam_finds_the_enumerated_best_translations(tiny, limit):
    system, table, language_model = tiny
    system.search = smt.SearchSettings(beam=1000, distortion_limit=limit)
    lines = ["a", "b b", "c a b c", "a b b c a"]
    for line, found in zip(lines, system.nbest(lines, 8)):
        best = enumerate_translations(line.split(), table, language_model, limit)
        assert [item.score for item in found] == pytest.approx(sorted(best.values(), reverse=True)[:8], abs=0.005)
        assert [item.score for item in found] == pytest.approx([best[item.text] for item in found], abs=0.005)


def test_forced_decoding_scores_a_given_translation(tiny):
    system, table, language_model = tiny
    best = enumerate_translations(["c", "a", "b"], table, language_model, 6)
    references = [*sorted(best)[::7], "u " * 9, "x"]
    _, given = system.engine.usable_pairs(smt.Bitext(["c a b"] * len(references), references))
    scores = forced_scores(system.engine.decoder(), given.sentences, given.references[0]).tolist()
    assert scores == pytest.approx([best.get(text, -math.inf) for text in references], abs=0.005)


def test_lists_are_distinct_and_scores_are_weighted_features(phrase_system):
    weights = phrase_system.weights
    assert {"neural_words", "neural_lexicon", "neural_jumps", "class_lm", "reordering"} < weights.keys()
    (found,) = phrase_system.nbest(["Ma mère a acheté un vélo rouge à Paris."], 50, beam=100)
    assert len({item.text for item in found}) == 50
    for item in found:
        total = sum(w * value for name in weights for w, value in zip(weights[name], item.features[name]))
        assert item.score == pytest.approx(total, abs=1e-4)
    links = {(found[0].src_tokens[i], found[0].tokens[j]) for i, j in found[0].links}
    assert {("vélo", "bicycle"), ("rouge", "red")} <= links
