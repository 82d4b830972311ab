"""A user's subclass, parameter or starting table counts, on either device and through the stage cache."""

import logging
import math

import pytest
import torch

import torch_smt as smt
from tests.helpers import tokenized_sample
from tests.models import oracles

SAMPLE = tokenized_sample()[:80]


class Backwards(smt.Hmm):
    def transitions(self, batch):
        weights, entries = super().transitions(batch)
        places = torch.arange(len(weights), device=weights.device)
        weights = weights * torch.where(places < places[:, None], 20.0, 1.0)[:, :, None]
        return weights / weights.sum(1, keepdim=True), entries


class Tempered(smt.Hmm):
    def step_weights(self, batch, emissions):
        words, null = super().step_weights(batch, emissions)
        return words.sqrt(), null


class Blind(smt.Hmm):
    def expect(self, batch, emissions):
        return super().expect(batch, smt.Emissions((emissions.words > 0) * 0.01, emissions.null))


def by_em(hmm, cache=None, device="cpu"):
    em = smt.EM(smt.encode(SAMPLE, pretokenized=True, device=device), cache=cache)
    em.train(smt.Model1(), 2)
    em.train(hmm, 2)
    return em.table.tensor.values().cpu()


def by_aligner(hmm, cache=None, device="cpu"):
    aligner = smt.Aligner(hmm=hmm, device=device)
    aligner.train(SAMPLE, cache=cache)
    return aligner.posteriors(SAMPLE[:20]).cpu()


@pytest.mark.parametrize("job", [by_em, by_aligner])
@pytest.mark.parametrize("make", [Backwards, Tempered, Blind, lambda: smt.Hmm(null_probability=0.8)])
def test_the_fused_path_honours_a_subclass_or_parameter(job, make, monkeypatch):
    usual, fused = job(smt.Hmm()), job(make())
    monkeypatch.setenv("TORCH_SMT_KERNELS", "0")
    assert (fused - job(make())).abs().max() < 0.02 < 0.1 < (fused - usual).abs().max()


@pytest.mark.slow
@pytest.mark.parametrize("job", [by_em, by_aligner])
def test_the_cache_tells_models_apart(job, tmp_path, caplog):
    for hmm in (smt.Hmm, lambda: smt.Hmm(null_probability=0.8), Tempered):
        assert torch.equal(job(hmm(), tmp_path), job(hmm()))
    with caplog.at_level(logging.INFO, "torch_smt"):
        job(Tempered(), tmp_path)
    assert "resuming" in caplog.text and "HMM, pass" not in caplog.text


def test_a_checkpoint_asks_for_its_subclass(tmp_path):
    aligner = smt.Aligner(hmm=Tempered(0.4), device="cpu")
    aligner.train(SAMPLE)
    aligner.save(tmp_path / "a.pt")
    with pytest.raises(smt.SmtError, match="your own Tempered"):
        smt.Aligner.load(tmp_path / "a.pt")
    loaded = smt.Aligner.load(tmp_path / "a.pt", hmm=Tempered(), device="cpu")
    assert torch.equal(loaded.posteriors(SAMPLE[:5]), aligner.posteriors(SAMPLE[:5]))


def test_em_starts_from_a_table_under_other_vocabularies(device):
    corpus = smt.encode([("a b", "x y")] * 3, pretokenized=True, device=device)
    crossed = torch.zeros(7, 6)
    crossed[6, 4] = crossed[4, 5] = 1
    table = smt.TranslationTable.from_tensor(crossed, smt.Vocabulary(["b", "q", "a"]), smt.Vocabulary(["y", "x"]))
    em = smt.EM(corpus, table, smoothing=0)
    em.train(smt.Model1(), 2)
    assert em.table.probabilities(["a", "b"], ["x", "y"]).flatten().tolist() == pytest.approx([0, 1, 1, 0], abs=1e-3)
    assert em.align().tolist() == [[(0, 1), (1, 0)]] * 3


@pytest.mark.parametrize("with_null", [False, True])
def test_the_hmms_likelihood_and_gradient_equal_enumeration(with_null, device):
    hmm, generator = smt.Hmm(0.3).to(device), torch.Generator().manual_seed(0)
    words, null = (torch.randn(shape, generator=generator).to(device).requires_grad_() for shape in ((2, 3, 4), (2, 3)))
    sizes = [(3, 2), (2, 4)]
    lengths = torch.tensor(sizes, device=device).T
    totals = hmm.log_likelihood(words, *lengths, log_null=null if with_null else None)
    totals.sum().backward()
    prior = oracles.hmm(hmm)
    for pair, (width, height) in enumerate(sizes):
        src, tgt, logs = [4] * width, [4] * height, torch.cat([words[pair], null[pair, :, None]], 1).tolist()
        joint = {
            a: prior(src, tgt, a)[0]
            * math.exp(sum(logs[j][i] for j, i in enumerate(a)))
            / (1 if with_null else 0.7**width)
            for a in oracles.all_alignments(src, tgt)
            if with_null or -1 not in a
        }
        total = sum(joint.values())
        posteriors = [
            sum(p for a, p in joint.items() if a[j : j + 1] == (i,)) / total for j in range(3) for i in range(4)
        ]
        assert totals[pair].item() == pytest.approx(math.log(total), abs=1e-4)
        assert words.grad[pair].flatten().tolist() == pytest.approx(posteriors, abs=1e-4)
