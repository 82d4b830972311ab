import math
from collections import Counter
from itertools import product

import pytest
import torch

from tests.helpers import encode, random_bitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.glossary import generation
from torch_smt.glossary.generation import REACH, GenerationModel, find_patterns, reestimate
from torch_smt.glossary.information import Information, remove_best_pairs
from torch_smt.glossary.pattern_search import best_patterns
from torch_smt.runtime.movable import moved
from torch_smt.tensors.lookup import KeyIndex, split_keys


def plain_information(pairs):
    counts = Counter()
    for src, tgt in pairs:
        for f, e in product(src, tgt):
            counts[f, e] += 1 / len(tgt)
    seen, made = Counter(), Counter()
    for (f, e), count in counts.items():
        seen[f] += count
        made[e] += count
    return {(f, e): (count, math.log(count / seen[f] / (made[e] / made.total()))) for (f, e), count in counts.items()}


def test_information_equals_its_formula(device):
    corpus = encode(random_bitext(1, 30), device)
    slotted = SlottedCorpus.of(corpus.src, corpus.tgt)
    found, wanted = Information.of(slotted), plain_information(zip(corpus.src.tolist(), corpus.tgt.tolist()))
    rows = list(zip(*(column.tolist() for column in (*split_keys(slotted.keys), found.counts, found.values))))[1:]
    assert len(rows) == len(wanted)
    for f, e, count, value in rows:
        assert (count, value) == pytest.approx(wanted[f, e], abs=1e-5)


def test_removal_equals_a_plain_loop(device):
    corpus = encode(random_bitext(2, 40, 7), device)
    sides = [
        [dict(enumerate(line, first)) for line, first in zip(side.tolist(), side.offsets.tolist())]
        for side in (corpus.src, corpus.tgt)
    ]
    wanted = set()
    for _ in range(12):
        found = plain_information((list(src.values()), list(tgt.values())) for src, tgt in zip(*sides))
        merits = {pair: count * value for pair, (count, value) in found.items() if value > 1e-7}
        for (f, e), merit in merits.items():
            if merit == max(other for (g, d), other in merits.items() if g == f or d == e):
                for src, tgt in zip(*sides):
                    for j, i in zip([j for j in src if src[j] == f], [i for i in tgt if tgt[i] == e]):
                        wanted.add((j, i))
                        del src[j], tgt[i]
    links = remove_best_pairs(corpus, SlottedCorpus.of(corpus.src, corpus.tgt))
    assert set(zip(*(side.tolist() for side in split_keys(links)))) == wanted
    assert len(wanted) > 40


def all_patterns(width, height):
    for pattern in product(range(width + height), repeat=height):
        sources = [choice for choice in pattern if choice < width]
        if len(set(sources)) == len(sources) and all(pattern[c - width] < width for c in pattern if c >= width):
            yield pattern


def pattern_probability(model, keys, src, tgt, pattern):
    """Formulas 4.1, 5.1 and 5.2 of the paper, a factor at a time."""
    primary = dict(zip(keys.tolist(), model.primary.tolist()))
    secondary = dict(zip(model.secondary.own.keys.tolist(), model.secondary.own.values.tolist()))
    total = math.prod(float(model.null[f]) for h, f in enumerate(src) if h not in pattern)
    for k, h in enumerate(pattern):
        if h >= len(src):
            continue
        expected = torch.tensor(h + 0.5) * (torch.tensor(len(tgt)) / len(src))
        positions = [float(model.distortion[int((i + 0.5 - expected).round()) + REACH]) for i in range(len(tgt))]
        total *= primary[(src[h] << 32) + tgt[k]] * positions[k] / sum(positions)
        for side in range(model.sides):
            words = [i for i, c in enumerate(pattern) if c == len(src) + k and (model.sides == 1 or (i > k) == side)]
            total *= float(model.numbers[tgt[k], side, len(words)])
            for i in words:
                row = tgt[k] * model.sides + side
                background = float(model.secondary.background_shares[row] * model.secondary.background[tgt[i]])
                total *= (secondary.get((row << 32) + tgt[i], 0) + background) * float(
                    model.distances[side, abs(i - k)]
                )
    return total


@pytest.mark.parametrize("sides", [0, 1, 2], ids=["start", "plain", "left-right"])
def test_a_wide_beam_finds_the_best_of_all_patterns(sides, device):
    corpus = encode(random_bitext(3, 10), device)
    slotted = SlottedCorpus.of(corpus.src, corpus.tgt)
    model = GenerationModel.start(corpus, slotted)
    if sides:
        model = reestimate(find_patterns(model, corpus, slotted), corpus, model, slotted.keys, sides)
    on_host = moved(model, "cpu")
    for batch, slots in zip(slotted.batches, slotted.slots):
        patterns, gains = best_patterns(model.gains(batch, slots, KeyIndex(model.secondary.own.keys)), 2000)
        for row, pattern, gain in zip(batch.rows.tolist(), patterns.tolist(), gains.tolist()):
            src, tgt, keys = corpus.src.tolist()[row], corpus.tgt.tolist()[row], slotted.keys.cpu()
            best = max(pattern_probability(on_host, keys, src, tgt, p) for p in all_patterns(len(src), len(tgt)))
            own = [c if c < batch.shape[0] else c - batch.shape[0] + len(src) for c in pattern[: len(tgt)]]
            assert pattern_probability(on_host, keys, src, tgt, own) == pytest.approx(best, rel=1e-3)
            assert gain == pytest.approx(math.log(best / math.prod(float(on_host.null[f]) for f in src)), abs=1e-3)


def test_a_narrow_beam_still_gives_a_pattern_and_counts_are_relative_frequencies(monkeypatch):
    for name in ("_PRIMARY_SMOOTHING", "_SECONDARY_SMOOTHING", "_NUMBER_SMOOTHING"):
        monkeypatch.setattr(generation, name, 1e-6)
    corpus = encode(random_bitext(4, 60, 12))
    slotted = SlottedCorpus.of(corpus.src, corpus.tgt)
    start = GenerationModel.start(corpus, slotted)
    assert start.numbers[5, 0].tolist() == pytest.approx([0.1, 0.8, 0.025, 0.025, 0.025, 0.025])
    patterns = find_patterns(start, corpus, slotted, beam=1)
    heads, sources, src, tgt = (c.tolist() for c in (patterns.head, patterns.src, corpus.src.values, corpus.tgt.values))
    primaries = [i for i, head in enumerate(heads) if head == i]
    assert set(heads) == set(primaries) and len({sources[i] for i in primaries}) == len(primaries)
    model = reestimate(patterns, corpus, start, slotted.keys, 1)
    links = Counter((src[sources[i]] << 32) + tgt[i] for i in primaries)
    for key, found in list(zip(slotted.keys.tolist(), model.primary.tolist()))[1:]:
        assert found == pytest.approx(links[key] / src.count(key >> 32), abs=1e-4)
    followers = Counter((tgt[head], tgt[i]) for i, head in enumerate(heads) if head != i)
    for key, found in zip(model.secondary.own.keys.tolist(), model.secondary.own.values.tolist()):
        total = sum(count for (head, _), count in followers.items() if head == key >> 32)
        assert found == pytest.approx(followers[key >> 32, key & 0xFFFF] / total, abs=1e-4)
    numbers = Counter(min(5, heads.count(i) - 1) for i in primaries if tgt[i] == 4)
    assert model.numbers[4, 0].tolist() == pytest.approx([numbers[n] / numbers.total() for n in range(6)], abs=1e-4)
