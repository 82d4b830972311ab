import random
from collections import Counter

import pytest
import torch

import torch_smt as smt
from tests.sentences.made_up import SRC_WORDS, TGT_WORDS, document_pairs
from torch_smt.sentences import candidates, document_pairing
from torch_smt.sentences.file_names import matching_names
from torch_smt.sentences.foreign_documents import foreign_documents
from torch_smt.tensors.lookup import pair_keys, split_keys


def shuffled_heaps(count, seed, **options):
    """Returns both sides, each without some documents, and the places of those that belong together."""
    rng = random.Random(seed)
    pairs = document_pairs(count, rng, **options)
    src_kept, tgt_kept = (rng.sample(range(count), count * 4 // 5) for _ in range(2))
    right = {(place, tgt_kept.index(number)) for place, number in enumerate(src_kept) if number in tgt_kept}
    return [pairs[n][0] for n in src_kept], [pairs[n][1] for n in tgt_kept], right


def test_documents_that_share_no_word_are_paired_and_the_rest_left_over(device):
    src, tgt, right = shuffled_heaps(15, seed=0, sizes=(12, 18))
    found = smt.pair_documents([[], *src], tgt, device=device)
    assert {(pair.src - 1, pair.tgt) for pair in found} == right
    assert min(pair.probability for pair in found) > 0.9


def test_unrelated_heaps_give_no_pair():
    rng = random.Random(1)
    src, tgt = [pair[0] for pair in document_pairs(12, rng)], [pair[1] for pair in document_pairs(12, rng)]
    assert smt.pair_documents(src, tgt) == []


def test_a_dictionary_pairs_documents_that_are_too_short_for_lengths():
    src, tgt, right = shuffled_heaps(30, seed=2, sizes=(2, 2))
    found = smt.pair_documents(src, tgt, dictionary=zip(SRC_WORDS, TGT_WORDS))
    assert {pair[:2] for pair in found} == right


def test_pages_that_share_only_their_menu_are_not_paired():
    src, tgt, right = shuffled_heaps(20, seed=3)
    ((src_menu, tgt_menu),) = document_pairs(1, random.Random(4), sizes=(4, 4))
    found = smt.pair_documents([src_menu + lines for lines in src], [tgt_menu + lines for lines in tgt])
    assert {pair[:2] for pair in found} == right


def test_a_document_that_is_there_twice_is_paired_once_and_less_surely():
    src, tgt = map(list, zip(*document_pairs(4, random.Random(5))))
    found = smt.pair_documents(src, [*tgt, tgt[0]])
    assert [(pair.src, pair.tgt % 4) for pair in found] == [(n, n) for n in range(4)]
    assert found[0].probability == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_each_document_is_aligned_with_only_a_few_others(monkeypatch):
    tried = []
    fits = document_pairing._fits
    monkeypatch.setattr(document_pairing, "_fits", lambda *given: tried.append(len(given[2])) or fits(*given))
    src, tgt, right = shuffled_heaps(500, seed=6, sizes=(20, 30))
    assert {pair[:2] for pair in smt.pair_documents(src, tgt)} == right
    assert sum(tried) < len(src) * len(tgt) / 25


def random_features(rng, passages, device):
    entries = {(rng.randrange(passages), rng.randrange(-5, 15)): rng.random() + 0.1 for _ in range(60)}
    columns = (*zip(*entries), list(entries.values()))
    return entries, candidates._Features(*(torch.tensor(column, device=device) for column in columns))


@pytest.mark.parametrize("budget", [1000, 8])
def test_the_sparse_product_equals_a_plain_loop(budget, device, monkeypatch):
    monkeypatch.setattr(candidates, "_PRODUCTS_PER_PASSAGE", budget)
    monkeypatch.setattr(candidates, "_PRODUCTS_PER_STEP", 20)
    rng = random.Random(0)
    (src, src_features), (tgt, tgt_features) = random_features(rng, 7, device), random_features(rng, 9, device)
    holders = Counter(feature for _, feature in tgt)
    expected = Counter()
    spent = Counter()
    for passage, feature in sorted(src, key=lambda entry: -src[entry] / max(1, holders[entry[1]])):
        spent[passage] += holders[feature]
        for (other, other_feature), weight in tgt.items():
            if other_feature == feature and spent[passage] <= budget:
                expected[passage, other] += src[passage, feature] * weight
    product = candidates._product(src_features, tgt_features, 7)
    found = dict(zip(zip(*(side.tolist() for side in split_keys(product.keys))), product.values.tolist()))
    assert found == pytest.approx(dict(expected), rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_matching_equals_taking_the_best_pair_first(seed, device):
    rng = random.Random(seed)
    odds = {(rng.randrange(8), rng.randrange(8)): rng.uniform(-3, 10) for _ in range(30)}
    expected = []
    for src, tgt in sorted(odds, key=odds.get, reverse=True):
        if odds[src, tgt] > 0 and all(src != other[0] and tgt != other[1] for other in expected):
            expected.append((src, tgt))
    keys = pair_keys(*torch.tensor(list(odds), device=device).T)
    matches = document_pairing._matched(keys, torch.tensor(list(odds.values()), device=device))
    assert sorted(zip(*(side.tolist() for side in split_keys(matches.keys)))) == sorted(expected)


def test_names_match_without_their_types_and_language_codes():
    src = ["a.txt", "Report.fr.docx", "b_fr.html", "alone.txt"]
    tgt = ["report_en.html", "b.de.md", "a.txt", "b.en.md"]
    assert sorted(matching_names(src, tgt)) == [(0, 2), (1, 0), (2, 1), (2, 3)]


def test_a_half_translated_page_in_another_script_is_foreign():
    rng = random.Random(7)
    terms = [" ".join(rng.choices(SRC_WORDS[:40], k=10)) for _ in range(4)]  # left in the original on every page
    pages = [
        [*terms, *("".join(rng.choices("的一是不了人我在有他这中大来上", k=20)) for _ in range(9))] for _ in range(5)
    ]
    pages[2] = [*terms, *terms, "Эта страница переведена только наполовину."]
    assert list(foreign_documents(pages, None)) == [2]


def test_latin_words_in_a_manual_do_not_make_it_foreign():
    rng = random.Random(8)
    english = [tgt for _, tgt in smt.sample_bitext()]
    japanese = ["".join(rng.choices("のにはをたがでてとしれさ設定画面", k=6)) for _ in english]
    assert foreign_documents([list(map(" ".join, zip(english, japanese)))], "ja") == {}
    assert foreign_documents([english], "ja") == {0: "seems to be in en, not in ja"}
