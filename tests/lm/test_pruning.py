import math
from collections import Counter
from pathlib import Path

import pytest
import torch

import torch_smt as smt
from tests.helpers import random_lines, tokenized_sample, write

TEXT = tokenized_sample().tgt
TEST = [*tokenized_sample("test").tgt, "", "the zebra is here"]


def ngram_counts(lines, order):
    marked = [("<s>", *line.split(), "</s>") for line in lines]
    return Counter(s[i : i + n] for s in marked for n in range(1, order + 1) for i in range(len(s) - n + 1))


def plain_pruned_kneser_ney(lines, thresholds):
    """Returns P(an n-gram's last word | the others). A pruned n-gram's discount is its whole count."""
    seen = ngram_counts(lines, len(thresholds))
    words_before = Counter(gram[1:] for gram in seen)
    counts = {gram: words_before[gram] or count for gram, count in seen.items() if gram != ("<s>",)}
    sizes = Counter((len(gram), count) for gram, count in counts.items())
    taken = {}
    followers = {}
    for gram, count in counts.items():
        n = [sizes[len(gram), times] for times in range(5)]
        k = min(count, 3)
        is_pruned = seen[gram] <= thresholds[len(gram) - 1]
        taken[gram] = count if is_pruned else k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k]
        followers.setdefault(gram[:-1], []).append(gram)
    kept_words = [gram for gram in followers[()] if seen[gram] > thresholds[0]]

    def probability(gram):
        if not gram:
            return 1 / (len(kept_words) + 1)
        after = followers.get(gram[:-1])
        if not after:
            return probability(gram[1:])
        own = counts.get(gram, 0) - taken.get(gram, 0)
        left_over = sum(taken[other] for other in after)
        return (own + left_over * probability(gram[1:])) / sum(counts[other] for other in after)

    return probability


@pytest.mark.parametrize("prune", [(0, 0, 1), (0, 1, 3), (1, 2, 2)])
def test_a_pruned_model_equals_its_definition(prune, device):
    probability = plain_pruned_kneser_ney(TEXT, prune)
    marked = [("<s>", *line.split(), "</s>") for line in TEST]
    expected = [sum(math.log10(probability(s[max(0, i - 2) : i + 1])) for i in range(1, len(s))) for s in marked]
    model = smt.LanguageModel.train(TEXT, smt.LanguageModelSettings(order=3), prune=prune, device=device)
    assert model.score(TEST) == pytest.approx(expected, abs=1e-4)


def assert_sums_to_one(model):
    states = torch.arange(len(model.ngrams.keys), device=model.device)[:2000]
    sums = model.next_log_probabilities(model.ngrams.node_states[states]).exp().sum(1)
    assert sums.tolist() == pytest.approx([1] * len(states), abs=1e-4)


@pytest.mark.parametrize("smoothing", ["kneser-ney", "deleted-interpolation"])
@pytest.mark.parametrize(("order", "prune"), [(1, [2]), (3, [0, 1]), (4, [1, 1, 2, 3]), (6, [0, 0, 999])])
def test_only_common_ngrams_stay_and_they_sum_to_one(order, prune, smoothing, device, tmp_path):
    lines = [*random_lines(order, 80, "abcd", 6), "x y a x"]
    settings = smt.LanguageModelSettings(order=order, smoothing=smoothing)
    model = smt.LanguageModel.train(lines, settings, prune=prune, device=device)
    assert_sums_to_one(model)

    for name in ("lm.pt", "lm.arpa"):
        model.save(tmp_path / name)
        loaded = smt.LanguageModel.load(tmp_path / name, device=device)
        assert loaded.score(lines) == pytest.approx(model.score(lines), abs=1e-4)
        assert ("y" in loaded) == (prune[0] == 0)
    rows = [line.split("\t") for line in (tmp_path / "lm.arpa").read_text().splitlines() if "\t" in line]
    counts = ngram_counts(lines, order)
    common = {" ".join(gram) for gram, count in counts.items() if count > prune[: len(gram)][-1]}
    assert {row[1] for row in rows} == common | {"<unk>"}


def test_a_model_that_was_counted_on_disk_is_pruned_too(monkeypatch):
    lines = random_lines(0, 400, "abcdefghijkl", 8)
    monkeypatch.setattr("torch_smt.lm.kneser_ney.working_bytes", lambda device: 150_000)
    settings = smt.LanguageModelSettings(order=4)
    model = smt.LanguageModel.train(lines, settings, prune=[0, 9], device="cpu")
    assert model.ngrams.size == sum(count > 9 for count in ngram_counts(lines, 4).values()) + 1
    assert_sums_to_one(model)


def test_the_command_prunes_and_refuses_counts_that_make_no_model(cli):
    write("text", TEXT)
    cli("lm train -i text --order 4 --prune 0 0 1 -o lm.pt")
    assert smt.LanguageModel.load("lm.pt").provenance.settings["prune"] == "0 0 1 1"
    mistakes = {"0 1 0": "must not fall", "0 0 1 1": "order is 3", "-1": "from 0 up", "9999": "leaves no word"}
    for counts, message in mistakes.items():
        assert message in cli(f"lm train -i text --order 3 --prune {counts} -o bad.pt", fails=True).err
    assert not Path("bad.pt").exists()
    with pytest.raises(smt.SmtError, match="list of counts"):
        smt.LanguageModel.train(TEXT, prune=1)
