import math
from collections import Counter

import pytest
import torch

import torch_smt as smt
from tests.helpers import random_lines, tokenized_sample, write
from torch_smt.text.vocabulary import END, UNKNOWN

SMOOTHINGS = ["kneser-ney", "deleted-interpolation"]
TEXT, TEST = tokenized_sample().tgt, [*tokenized_sample("test").tgt, "", "the zebra is here"]
PRUNED = [
    "\\data\\",
    "ngram 1=5",
    "ngram 2=2",
    "ngram 3=1",
    "",
    "\\1-grams:",
    "-1.5 <unk>",
    "-99 <s> -0.5",
    "-0.7 </s>",
    "-0.4 a -0.25",
    "-0.6 b -0.125",
    "",
    "\\2-grams:",
    "-0.2 <s> a -0.0625",
    "-0.3 b </s>",
    "",
    "\\3-grams:",
    "-0.1 a b a",
    "",
    "\\end\\",
]


def train(lines, device="cpu", **settings):
    return smt.LanguageModel.train(lines, smt.LanguageModelSettings(**settings), device=device)


def plain_kneser_ney(lines, order):
    padded = [("<s>", *line.split(), "</s>") for line in lines]
    raw = Counter(s[i : i + n] for s in padded for n in range(1, order + 1) for i in range(len(s) - n + 1))
    before = Counter(gram[1:] for gram in raw)
    counts = {gram: before[gram] or count for gram, count in raw.items() if gram != ("<s>",)}
    discounts = {}
    for size in range(1, order + 1):
        n = Counter(count for gram, count in counts.items() if len(gram) == size)
        discounts[size] = [0] + [k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)]

    def probability(gram):
        if not gram:
            return 1 / (sum(len(known) == 1 for known in counts) + 1)
        after = [count for known, count in counts.items() if known[:-1] == gram[:-1]]
        discount, own = discounts[len(gram)], counts.get(gram, 0)
        left = sum(discount[min(count, 3)] for count in after)
        lower = probability(gram[1:])
        return (own - discount[min(own, 3)] + left * lower) / sum(after) if after else lower

    return lambda s: sum(math.log10(probability(s[max(0, i - order + 1) : i + 1])) for i in range(1, len(s)))


def test_kneser_ney_equals_its_definition(device):
    score = plain_kneser_ney(TEXT, 3)
    expected = [score(("<s>", *line.split(), "</s>")) for line in TEST]
    assert train(TEXT, device, order=3).score(TEST) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize("order", [1, 2, 4, 6])
@pytest.mark.parametrize("lines", [TEXT[:60], TEXT[:4], list(TEXT[:20]) * 10, random_lines(0, 80, "abc", 6), ["a"]])
def test_every_state_sums_to_one(lines, order, smoothing, device):
    ngrams = train(lines, device, order=order, smoothing=smoothing).ngrams
    states = ngrams.node_states.unique().long()[:200]
    words = torch.tensor([UNKNOWN, *range(END, ngrams.vocabulary_size)], device=device)
    scores, _ = ngrams.advance(states.repeat_interleave(len(words)), words.repeat(len(states))[:, None])
    assert scores.exp().view(len(states), -1).sum(1).tolist() == pytest.approx([1] * len(states), abs=1e-4)


def test_fixed_discounts_are_announced(caplog):
    train(TEXT, order=3)
    assert not caplog.text
    train(TEXT[:4], order=3)
    assert "fixed discounts" in caplog.text


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
def test_longer_histories_predict_better(smoothing):
    unigram, bigram, trigram = (train(TEXT, order=n, smoothing=smoothing).perplexity(TEST) for n in (1, 2, 3))
    assert trigram < bigram < unigram / 2


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize("order", [2, 3, 6])
def test_kenlm_scores_our_arpa_the_same(tmp_path, order, smoothing):
    kenlm = pytest.importorskip("kenlm", reason="needs the oracles extra")
    model = train(TEXT, order=order, smoothing=smoothing)
    model.save(tmp_path / "lm.arpa")
    peer = kenlm.Model(str(tmp_path / "lm.arpa"))
    assert model.score(TEST) == pytest.approx([peer.score(line) for line in TEST], abs=1e-4)


@pytest.mark.parametrize("name", ["lm.pt", "lm.arpa", "lm.arpa.gz"])
def test_saved_models_keep_reserved_looking_words(tmp_path, name, device):
    odd = ["<s> a </s> <unk>", "NULL | [ &amp; ▁ \\x3cs> a\fb"]
    model = train([*TEXT[:30], *odd], device)
    model.save(tmp_path / name)
    assert smt.LanguageModel.load(tmp_path / name, device=device).score(odd + TEST) == pytest.approx(
        model.score(odd + TEST), abs=1e-4
    )
    assert model.score(["<unk>"]) != model.score(["unseen"])


def test_a_pruned_arpa_backs_off_as_by_hand(tmp_path, device):
    model = smt.LanguageModel.load(write(tmp_path / "lm.arpa", PRUNED), device=device)
    by_hand = [-0.2 + (-0.0625 - 0.25 - 0.6) - 0.1 + (-0.25 - 0.7), (-0.5 - 1.5) - 0.7]
    assert model.score(["a b a", "c"]) == pytest.approx(by_hand, abs=1e-5)


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [(10, "x a", "line 10: expected a log"), (15, "-1 b c", "line 15: the word 'c'"), (20, "", "cut short")],
)
def test_a_broken_arpa_names_the_line(tmp_path, line, text, message):
    with pytest.raises(smt.SmtError, match=message):
        smt.LanguageModel.load(write(tmp_path / "lm.arpa", [*PRUNED[: line - 1], text, *PRUNED[line:]]))


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize("order", [1, 2, 6])
def test_the_fused_loops_write_the_same_arpa_file(smoothing, order, monkeypatch, tmp_path):
    settings, lines = smt.LanguageModelSettings(order=order, smoothing=smoothing), [*TEXT, "é <s> 猫", "a"]
    monkeypatch.setattr("torch_smt.lm.arpa._LINES_PER_STEP", 100)
    for kernels in "01":
        monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
        model = smt.LanguageModel.train(lines, settings, device="cpu")
        model.ngrams.backoffs[5:9] = torch.tensor([1.5, -23.03, -math.inf, 0])
        model.save(tmp_path / f"{kernels}.arpa")
    assert (tmp_path / "0.arpa").read_bytes() == (tmp_path / "1.arpa").read_bytes()


def test_deleted_interpolation_refuses_a_text_past_the_memory_limit(monkeypatch):
    monkeypatch.setattr("torch_smt.lm.language_model.working_bytes", lambda device: 100_000)
    with pytest.raises(smt.SmtError, match="higher --memory"):
        train(TEXT, smoothing="deleted-interpolation")


def test_text_without_spaces_is_refused():
    with pytest.raises(smt.SmtError, match="split it into words"):
        train(["猫はベッドで寝ている。", "犬は庭で遊んでいる。"])


def test_marks_round_each_line_of_monolingual_text_are_no_words():
    marked = [f"<s> {line} </s>" for line in TEST if line]
    corpora = [smt.encode(tokenized_sample(), pretokenized=True, monolingual=lines) for lines in (marked, TEST)]
    with_marks, plain = (smt.train_language_model(corpus).score(TEST) for corpus in corpora)
    assert with_marks == plain
