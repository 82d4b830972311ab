import math
import random
from collections import Counter, defaultdict
from dataclasses import replace

import pytest
import torch
from nltk.translate.phrase_based import phrase_extraction

import torch_smt as smt
from tests.helpers import encode, random_bitext
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.neural import labels as word_labels
from torch_smt.phrases.extraction import extract
from torch_smt.phrases.scoring import table_of_text


def random_links(corpus, seed):
    rng = random.Random(seed)
    sizes = [(len(src.split()), len(tgt.split())) for src, tgt in corpus]
    return [
        sorted({(i, min(m - 1, max(0, i + rng.randint(-2, 2)))) for i in rng.choices(range(n), k=rng.randint(0, n))})
        for n, m in sizes
    ]


def linked(corpus, links, device):
    encoded = encode(corpus, device)
    starts = zip(encoded.src.offsets.tolist(), encoded.tgt.offsets.tolist())
    keys = [((s + i) << 32) + t + j for (s, t), pair in zip(starts, links) for i, j in pair]
    return encoded, LinkedText.of(encoded.src, encoded.tgt, torch.tensor(keys, dtype=torch.long, device=device))


def nltk_spans(src, tgt, links, longest):
    """Its own length limit clips spans instead of dropping them."""
    found = [(*a, *b) for a, b, _, _ in phrase_extraction(src, tgt, links, max_phrase_length=100)]
    return [span for span in found if max(span[1] - span[0], span[3] - span[2]) <= longest]


def entries(encoded, table):
    src, tgt = encoded.src_vocabulary.words, encoded.tgt_vocabulary.words
    phrases = table.src.select(torch.repeat_interleave(table.first_entries.diff())).tolist()
    return [(tuple(src[n] for n in a), tuple(tgt[n] for n in b)) for a, b in zip(phrases, table.tgt.tolist())]


@pytest.mark.parametrize("longest", [1, 3, 7])
def test_extraction_equals_nltks(longest, device):
    corpus = random_bitext(longest, 150, 10)
    links = random_links(corpus, longest)
    encoded, text = linked(corpus, links, device)
    expected = [
        (s + a, b - a, t + c, d - c)
        for (src, tgt), pair, s, t in zip(corpus, links, encoded.src.offsets.tolist(), encoded.tgt.offsets.tolist())
        for a, b, c, d in nltk_spans(src, tgt, pair, longest)
    ]
    found = [
        (j, spans.src_length, i, length)
        for spans in extract(text, longest)
        for j, i, length in zip(spans.src_start.tolist(), spans.tgt_start.tolist(), spans.tgt_length.tolist())
    ]
    assert len(expected) > 100 and sorted(found) == sorted(expected)


def test_scores_equal_plain_counting(device, monkeypatch):
    monkeypatch.setattr("torch_smt.phrases.scoring.TRANSLATIONS_KEPT", 1000)
    corpus = random_bitext(1, 60, 6)
    links = random_links(corpus, 0)
    sentences = [(src.split(), tgt.split(), pair) for (src, tgt), pair in zip(corpus, links)]

    def weigher(side):
        def partners(pair, place):
            return [pair[1 - side][link[1 - side]] for link in pair[2] if link[side] == place] or [None]

        joint = Counter((word, other) for p in sentences for n, word in enumerate(p[side]) for other in partners(p, n))

        def weight(pair, n):
            shares = [
                joint[pair[side][n], o] / sum(c for k, c in joint.items() if k[1] == o) for o in partners(pair, n)
            ]
            return math.log(sum(shares) / len(shares))

        return lambda pair, start, end: sum(weight(pair, n) for n in range(start, end))

    weighers, seen = (weigher(0), weigher(1)), defaultdict(list)
    for pair, (src, tgt) in zip(sentences, corpus):
        for a, b, c, d in nltk_spans(src, tgt, pair[2], 3):
            bits = [sum(1 << (i - a) for i, j in pair[2] if j == place) for place in range(c, d)]
            seen[tuple(pair[0][a:b]), tuple(pair[1][c:d])].append(
                (weighers[0](pair, a, b), weighers[1](pair, c, d), bits)
            )
    n = Counter(map(len, seen.values()))
    discounts = [0] + [k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)]
    discounts = discounts if min(discounts[1:]) > 0 else [0, 0.5, 1, 1.5]

    def conditional(key, given):
        rivals = [len(found) for other, found in seen.items() if other[given] == key[given]]
        lower = sum(other[1 - given] == key[1 - given] for other in seen) / len(seen)
        left = sum(discounts[min(count, 3)] for count in rivals)
        return math.log((len(seen[key]) - discounts[min(len(seen[key]), 3)] + left * lower) / sum(rivals))

    encoded, text = linked(corpus, links, device)
    table = table_of_text(text, 3)
    assert sorted(entries(encoded, table)) == sorted(seen)
    for key, scores, bits in zip(
        entries(encoded, table), table.scores.tolist(), table.tgt.with_values(table.links).tolist()
    ):
        best = max(seen[key], key=lambda found: round(found[0] + found[1], 3))
        expected = [conditional(key, 1), best[0], conditional(key, 0), best[1], 1 / len(seen[key])]
        assert (scores, bits) == (pytest.approx(expected, abs=0.01), best[2])


def with_sets(corpus, sets, device):
    encoded = smt.encode(corpus, pretokenized=True, device=device)
    first, *others = (smt.LinkedCorpus.of(encoded, links) for links in sets)
    return replace(first, variants=tuple(other.places for other in others))


def test_a_table_has_the_pairs_of_every_set_of_links(device, monkeypatch):
    monkeypatch.setattr("torch_smt.phrases.scoring.TRANSLATIONS_KEPT", 1000)
    corpus = random_bitext(1, 60, 6)
    sets = [random_links(corpus, seed) for seed in range(3)]
    seen = Counter(
        (tuple(src.split()[a:b]), tuple(tgt.split()[c:d]))
        for links in sets
        for (src, tgt), pair in zip(corpus, links)
        for a, b, c, d in nltk_spans(src, tgt, pair, 2)
    )
    links = with_sets(corpus, sets, device)
    table = smt.build_phrase_table(links, 2)
    rarities = dict(zip(entries(links.corpus, table), table.scores[:, 4].tolist()))
    expected = {pair: 1 / math.ceil(count / 3) for pair, count in seen.items()}
    assert {pair: rarities[pair] for pair in seen} == pytest.approx(expected, abs=0.01)


def test_sets_of_links_that_agree_give_the_probabilities_of_one(device):
    corpus = random_bitext(2, 60, 6)
    links = random_links(corpus, 0)
    one, three = (with_sets(corpus, [links] * sets, device) for sets in (1, 3))
    found, expected = (
        dict(zip(entries(one.corpus, table), table.scores[:, :5].tolist()))
        for table in map(smt.build_phrase_table, (three, one))
    )
    assert found == {pair: pytest.approx(scores, abs=0.01) for pair, scores in expected.items()}


def test_orientations_of_a_small_case(device):
    corpus = smt.Bitext.of([("a b c d e", "A C B E")] * 50)
    encoded, text = linked(corpus, [[(0, 0), (1, 2), (2, 1), (4, 3)]] * 50, device)
    table = table_of_text(text, 1)
    chances = table.reordering.float().exp().view(-1, 2, 3)
    assert chances.sum(2).flatten().tolist() == pytest.approx([1] * 8, abs=0.01)
    likeliest = {
        src[0]: "".join("msd"[n] for n in row)
        for (src, _), row in zip(entries(encoded, table), chances.argmax(2).tolist())
    }
    assert likeliest == {"a": "md", "c": "ds", "b": "sd", "e": "dm"}


def test_what_the_networks_learn_in_a_small_case(device):
    corpus = smt.Bitext.of([("a b c d e", "A C x B E y"), ("a", "A")])
    encoded, text = linked(corpus, [[(0, 0), (1, 3), (2, 1), (4, 4)], []], device)
    assert word_labels.centers(text).tolist() == [0, 2, 1, 1, 4, 4, 5]
    names = encoded.tgt_vocabulary.words
    assert [names[word] for word in word_labels.translations(text).tolist()] == ["A", "B", "C", "", "E", ""]
    tokens, labels = word_labels.jumps(text)
    jumps = [
        [word_labels.JUMP_EDGES[n] for n in divmod(label - 4, word_labels.JUMP_BUCKETS)] for label in labels.tolist()
    ]
    assert dict(zip(tokens.tolist(), jumps)) == {0: [0, 1], 2: [1, -2], 1: [-2, 1], 4: [1, 0]}


def test_a_corpus_with_no_links_gives_an_empty_table(device):
    assert len(table_of_text(linked(random_bitext(0, 3), [[], [], []], device)[1], 7).tgt) == 0
