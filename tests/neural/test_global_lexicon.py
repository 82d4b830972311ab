import math
import random

import pytest
import torch

import torch_smt as smt
from tests.helpers import tokenized_sample
from torch_smt.neural.global_lexicon import bag_loss
from torch_smt.neural.sampled_softmax import NORMALIZER_PENALTY


def gain_by_a_plain_loop(model, src, word):
    known = [token for token in src if smt.Vocabulary.UNKNOWN < token < len(model.src_vectors)]
    products = sum(float(model.src_vectors[token] @ model.tgt_vectors[word]) for token in known)
    return products / math.sqrt(max(1, len(known))) + float(model.bias[word])


@pytest.fixture(scope="module")
def links():
    return smt.link_words(smt.encode(tokenized_sample(), pretokenized=True, device="cpu"))


@pytest.fixture(scope="module")
def model(links):
    return smt.train_global_lexicon(links.corpus)


@pytest.fixture
def system(links, model):
    return smt.PhraseSystem(links, smt.build_phrase_table(links), global_lexicon=model)


def test_a_padded_batch_gains_as_in_a_plain_loop(model):
    sentences = [[9, 4, 30, 4], [7, 1, 10**6, 0], [1, 0, 0, 0]]
    for src, gains in zip(sentences, model.gains(torch.tensor(sentences))):
        assert gains[4:40].tolist() == pytest.approx(
            [gain_by_a_plain_loop(model, src, w) for w in range(4, 40)], abs=1e-4
        )


def test_the_loss_and_its_gradient_equal_their_formula():
    generator = torch.Generator().manual_seed(0)
    logits = torch.randn(5, 9, generator=generator, requires_grad=True)
    present = (torch.rand(5, 9, generator=generator) < 0.3).float()
    normalizer = logits.logsumexp(1, keepdim=True)
    plain = ((normalizer - logits + NORMALIZER_PENALTY * normalizer**2) * present).sum()
    loss = bag_loss(logits, present)
    torch.testing.assert_close(loss, plain)
    torch.testing.assert_close(torch.autograd.grad(loss, logits), torch.autograd.grad(plain, logits))


@pytest.mark.slow
def test_it_learns_words_in_any_order_and_is_nearly_normalised(device):
    chance, words = random.Random(0), [f"{letter * 3}{number}" for letter in "abcdef" for number in range(10)]
    src = [chance.sample(words, 4) for _ in range(1500)]
    pairs = [(" ".join(line), " ".join(sorted(line)).upper()) for line in src]
    corpus = smt.encode(pairs, pretokenized=True, device=device)
    model, line = smt.train_global_lexicon(corpus), ["aaa1", "ccc5", "ddd0", "fff9"]
    gains = model.gains(corpus.src_vocabulary.ids(line)[None].to(device))[0].cpu()
    assert {corpus.tgt_vocabulary.words[word].lower() for word in gains.topk(4).indices.tolist()} == set(line)
    assert abs(float(gains[4:].logsumexp(0)) - math.log(len(words))) < 0.7


@pytest.mark.parametrize("kernels", "10")
def test_the_feature_is_the_sum_of_the_outputs_gains(system, model, kernels, monkeypatch):
    monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
    lines = [*tokenized_sample().src[:5], "le zzz chat"]
    for line, (best,) in zip(lines, system.nbest(lines)):
        src, tgt = system.token_ids(line.split(), "src").tolist(), system.token_ids(best.tokens).tolist()
        wanted = sum(gain_by_a_plain_loop(model, src, word) for word in tgt if word != smt.Vocabulary.UNKNOWN)
        assert best.features["global_lexicon"] == pytest.approx((wanted,), abs=1e-3)


def test_it_is_saved_and_outlasts_an_update(system, model, tmp_path):
    lines = tokenized_sample().src[:5]
    system.save(tmp_path / "m.pt")
    loaded = smt.load(tmp_path / "m.pt", device="cpu")
    assert [best.features for (best,) in loaded.nbest(lines)] == [best.features for (best,) in system.nbest(lines)]
    loaded.update({"le zorglub": "the wombat"})
    assert "wombat" in loaded.translate(["je vois le zorglub"])[0]
    assert torch.equal(loaded.global_lexicon.tgt_vectors, model.tgt_vectors)


def test_held_out_pairs_are_not_learned_from():
    pairs = [(f"s{number} x", f"t{number} y") for number in range(300)]
    rest, dev = smt.encode(pairs, pretokenized=True, device="cpu").hold_out()
    has_vector = smt.train_global_lexicon(rest).tgt_vectors[4:].any(1).tolist()
    unlearned = {word for word, has in zip(rest.tgt_vocabulary.words[4:], has_vector) if not has}
    assert unlearned == {line.split()[0] for line in dev.tgt}


def test_one_of_another_corpus_is_refused(links):
    other = smt.train_global_lexicon(smt.encode([("a b", "c d")], pretokenized=True, device="cpu"))
    with pytest.raises(smt.SmtError, match="another corpus"):
        smt.PhraseSystem(links, smt.build_phrase_table(links), global_lexicon=other)
