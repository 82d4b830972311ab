import math
from collections import defaultdict

import pytest
import torch

import torch_smt as smt
from torch_smt.phrases.extraction import ORIENTATIONS
from torch_smt.phrases.scoring import table_of_text

SAMPLE = smt.sample_bitext()
LEAST_SHARES = {1: 0, 2: 0.01, 3: 0.04, 4: 0.1, 5: 0.15, 6: 0.2, 7: 0.2}


@pytest.fixture
def any_table_is_large(monkeypatch):
    monkeypatch.setattr("torch_smt.phrases.scoring.FEWEST_PAIRS_TO_PRUNE", 0)
    monkeypatch.setattr("torch_smt.phrases.pruning._FEWEST_ENTRIES_TO_ROUND", 0)


def sparse_links(device):
    """Every third link, so that a src phrase has many translations."""
    corpus = smt.encode(SAMPLE, pretokenized=True, device=device)
    sizes = [min(len(src.split()), len(tgt.split())) for src, tgt in SAMPLE]
    return smt.LinkedCorpus.of(corpus, [[(place, place) for place in range(0, size, 3)] for size in sizes])


def rows_of(table):
    """Returns each pair's scores and orientations."""
    columns = table.src_phrases, table.tgt_phrases, torch.cat([table.scores, table.reordering], 1)
    rows = zip(*(column.tolist() for column in columns))
    return {(tuple(filter(None, src)), tuple(filter(None, tgt))): values for src, tgt, values in rows}


@pytest.mark.usefixtures("any_table_is_large")
def test_it_keeps_the_pairs_that_a_plain_loop_does(device, monkeypatch):
    monkeypatch.setattr("torch_smt.phrases.scoring.TRANSLATIONS_KEPT", 10_000)
    text = sparse_links(device).sample()
    whole = rows_of(table_of_text(text, 7))
    pruned = rows_of(table_of_text(text, 7, prune=True))
    odds = {}
    totals = defaultdict(float)
    for (src, tgt), (_, inverse_lexical, direct, direct_lexical, *_) in whole.items():
        odds[src, tgt] = math.exp(direct + 0.2 * (inverse_lexical + direct_lexical) + 0.9 * len(tgt))
        totals[src] += odds[src, tgt]
    for (src, tgt), values in whole.items():
        share = odds[src, tgt] / totals[src]
        was_seen_twice = values[4] < 1
        if share != pytest.approx(LEAST_SHARES[len(src)], rel=0.02):  # the table's scores have few digits
            assert ((src, tgt) in pruned) == (was_seen_twice or share > LEAST_SHARES[len(src)])
    assert 0.2 * len(whole) < len(pruned) < 0.9 * len(whole)
    assert all(values == whole[pair] for pair, values in pruned.items())


def test_a_small_table_stays_whole():
    links = sparse_links("cpu")
    assert rows_of(smt.build_phrase_table(links)) == rows_of(smt.build_phrase_table(links, prune=False))


@pytest.mark.usefixtures("any_table_is_large")
def test_rounding_moves_a_translation_probability_by_3_percent_at_most():
    links = sparse_links("cpu")
    whole = rows_of(smt.build_phrase_table(links, prune=False))
    pruned = rows_of(smt.build_phrase_table(links))
    # A single word's own entry takes the table's mean orientations, which pruning moves.
    shared = [(src, tgt) for src, tgt in pruned if (src, tgt) in whole and len(src) > 1]
    errors = (torch.tensor([whole[pair] for pair in shared]) - torch.tensor([pruned[pair] for pair in shared])).abs()
    assert 0 < errors[:, :4].max() <= math.log(1.032)
    assert errors[:, 4].max() == 0
    assert 0 < errors[:, -2 * ORIENTATIONS :].max() <= 1 / 8


@pytest.mark.slow
@pytest.mark.usefixtures("any_table_is_large")
def test_a_pruned_system_learns_new_pairs_and_loses_nothing_in_saving(tmp_path, monkeypatch):
    monkeypatch.setattr("torch_smt.runtime.compression._LEAST_BYTES", 64)
    system = smt.train(SAMPLE, settings=smt.TrainSettings(tuning_rounds=0, classes=10), device="cpu")
    system.update({"Le zorp dort.": "The wug is sleeping.", "Le zorp mange.": "The wug is eating."})
    system.save(tmp_path / "a.pt")
    loaded = smt.load(tmp_path / "a.pt", device="cpu")
    (exact,), (new,) = loaded.nbest(["Le zorp dort.", "Le zorp dort dans le jardin."])
    assert (exact.text, exact.is_exact_match) == ("The wug is sleeping.", True)
    assert new.text == "The wug is sleeping in the garden."
    assert rows_of(loaded.table) == rows_of(system.table)
    loaded.save(tmp_path / "b.pt")
    assert (tmp_path / "a.pt").read_bytes() == (tmp_path / "b.pt").read_bytes()
