"""A trained EM scores and aligns new text, and is saved, loaded and trained further."""

import math

import pytest
import torch

import torch_smt as smt
from tests.helpers import tokenized_sample
from torch_smt.runtime.fingerprint import fingerprint

TRAIN, TEST = tokenized_sample()[:60], tokenized_sample("test")


class Flat(smt.Model1):
    """A user's model with a table, an attribute made in training, a module, and a function that no file can hold."""

    name = "flat"

    def __init__(self, null_weight=1.0):
        self.null_weight = null_weight
        self.tables = {"null": torch.tensor([0.9, 0.1], dtype=torch.float32)}
        self.layer = torch.nn.Linear(1, 1, dtype=torch.float32).requires_grad_(False)
        self.layer.bias.fill_(math.log(null_weight))
        self.squash = lambda value: value.sigmoid()

    def prepare(self, corpus, previous):
        self.words = len(corpus.tgt_vocabulary)

    def prior(self, batch):
        null = self.tables["null"][1:] * self.null_weight * self.squash(self.layer.bias + 1 / self.words)
        return (1 - null) / batch.tgt_lengths, null

    def expect(self, batch, emissions):
        found = super().expect(batch, emissions)
        counts = torch.stack([found.links.sum(), found.null.sum()])
        entries = torch.arange(2, device=counts.device)
        return smt.Expectation(found.links, found.null, found.log_likelihood, {"null": (entries, counts)})

    def maximize(self, counts):
        self.tables["null"] = (counts["null"] / counts["null"].sum()).float()


MODELS = [smt.Model1, smt.Model2, smt.DiagonalModel, smt.Hmm, smt.Model3, smt.Model4, Flat]


def trained(kind, device="cpu", smoothing=0.0):
    corpus = smt.encode(TRAIN, pretokenized=True, device=device)
    em = smt.EM(corpus, smoothing=smoothing)
    em.train(smt.Model1(), 2)
    if kind in (smt.Model3, smt.Model4):
        em.train(smt.Hmm(), 1)
    em.train(kind(), 1)
    return corpus, em


@pytest.mark.parametrize("kind", MODELS)
def test_the_training_text_as_new_text_gets_trainings_results_and_changes_nothing(kind, device):
    _, em = trained(kind, device)
    before = fingerprint(em.table, em.models)
    perplexity = em.perplexity(TRAIN)
    assert em.align(TRAIN) == em.align().tolist()
    assert math.isfinite(em.perplexity(TEST))
    assert em.posteriors(TEST).device == device
    assert fingerprint(em.table, em.models) == before
    em.train(em.model, 1)
    assert em.perplexities[-1][1] == pytest.approx(perplexity, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_training_goes_on_from_a_checkpoint_with_the_same_result(kind, device, tmp_path):
    corpus, em = trained(kind, device, smoothing=0.5)
    em.save(tmp_path / "em.pt")
    alone = smt.EM.load(tmp_path / "em.pt", models=[Flat(7.0)], device=device)
    assert alone.perplexity(TEST) == em.perplexity(TEST)
    assert alone.align(TEST) == em.align(TEST)
    assert repr(alone.models) == repr(em.models)
    resumed = smt.EM.load(tmp_path / "em.pt", corpus, models=[Flat()])
    for trainer in (em, resumed):
        trainer.train(trainer.model, 1)
        trainer.train(smt.Model3(), 1)
    assert resumed.perplexities == em.perplexities
    assert torch.equal(resumed.table.words.values, em.table.words.values)
    assert torch.equal(resumed.model.fertility, em.model.fertility)
    assert resumed.provenance == em.provenance


def test_loading_says_what_it_needs(tmp_path):
    trained(Flat)[1].save(tmp_path / "em.pt")
    with pytest.raises(smt.SmtError, match=r"your own Flat: give one to EM.load\(models="):
        smt.EM.load(tmp_path / "em.pt")
    with pytest.raises(smt.SmtError, match="does not hold the training text"):
        smt.EM.load(tmp_path / "em.pt", models=[Flat()]).train(smt.Hmm(), 1)
    with pytest.raises(smt.SmtError, match="trained on other words"):
        smt.EM.load(tmp_path / "em.pt", smt.encode(TEST, pretokenized=True), models=[Flat()])


def test_raw_text_is_read_as_in_training_after_loading(tmp_path):
    em = smt.EM(smt.encode(smt.sample_bitext(), device="cpu"))
    em.train(smt.Model1(), 3)
    em.train(smt.Hmm(), 3)
    em.save(tmp_path / "em.pt")
    loaded = smt.EM.load(tmp_path / "em.pt", device="cpu")
    (links,) = loaded.align([("Le chien dort sur le lit.", "The dog is sleeping on the bed.")])
    (src,), (tgt,) = (
        loaded.tokenize(["Le chien dort sur le lit."], "src"),
        loaded.tokenize(["The dog is sleeping on the bed."]),
    )
    assert {("le", "the"), ("chien", "dog"), ("lit", "bed")} <= {(src.split()[i], tgt.split()[j]) for i, j in links}


def test_an_unknown_word_costs_the_floor_and_model_1_does_not_link_it():
    _, em = trained(smt.Model1)
    known, longer = em.log_likelihoods([("le chat", "the cat"), ("le ZORK chat", "the cat")]).tolist()
    assert longer - known == pytest.approx(math.log(1e-9), abs=1e-4)
    assert em.align([("ZORK chat", "the cat")]) == [[(1, 1)]]


def test_a_smoothed_table_is_a_distribution_in_new_text_too():
    corpus, em = trained(smt.Model1, smoothing=5.0)
    words = corpus.src_vocabulary.words[4:]
    assert em.table.probabilities(words, ["cat", "the"]).sum(0).tolist() == pytest.approx([1, 1], abs=1e-4)
    assert float(em.log_likelihoods([(word, "cat") for word in words]).exp().sum()) == pytest.approx(1, abs=1e-4)


def test_each_line_keeps_its_place_when_some_are_left_out():
    _, em = trained(smt.Hmm)
    good = "le chat", "the cat"
    pairs = [("", "the"), good, ("le " * 101, "the"), good, ("le", " ")]
    assert em.align(pairs) == [[], [(0, 0), (1, 1)], [], [(0, 0), (1, 1)], []]
    assert em.log_likelihoods(pairs).isnan().tolist() == [True, False, True, False, True]
    assert em.posteriors(pairs).flatten(1).any(1).tolist() == [False, True, False, True, False]
    assert em.perplexity(pairs) == pytest.approx(em.perplexity([good]))
    assert em.align([]) == []
    with pytest.raises(smt.SmtError, match="nothing to score"):
        em.perplexity(pairs[:1])


def test_the_fused_look_up_and_viterbi_search_equal_the_tensor_code(monkeypatch):
    _, em = trained(smt.Hmm, smoothing=0.5)
    pairs = [*tokenized_sample(), (" ".join(TRAIN.src[:8]), " ".join(TRAIN.tgt[7::-1]))]
    fused = em.align(pairs)
    logs = em.log_likelihoods(pairs)
    monkeypatch.setenv("TORCH_SMT_KERNELS", "0")
    assert em.align(pairs) == fused
    assert torch.allclose(em.log_likelihoods(pairs), logs, atol=1e-3)


@pytest.mark.parametrize("kernels", ["0", "1"])
@pytest.mark.parametrize("kind", MODELS)
def test_a_default_dtype_of_float64_changes_nothing(kind, kernels, monkeypatch):
    monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
    _, usual = trained(kind)
    torch.set_default_dtype(torch.float64)
    try:
        _, em = trained(kind)
        assert em.perplexities == usual.perplexities
        assert em.align(TEST) == usual.align(TEST)
    finally:
        torch.set_default_dtype(torch.float32)
    assert em.perplexity(TEST) == usual.perplexity(TEST)
    assert {table.dtype for table in (em.table.words.values, *em.model.tables.values())} == {torch.float32}


def test_models_show_and_record_their_arguments():
    corpus = smt.encode(TRAIN, pretokenized=True, device="cpu")
    em = smt.EM(corpus, smoothing=2)
    em.train(smt.DiagonalModel(3.0), 2)
    em.train(smt.Hmm(0.3), 1)
    model = em.train(smt.Model3(), 1)
    assert repr(model) == "Model3(starter=Hmm(null_probability=0.3))"
    assert repr(em) == "<EM of diagonal Model 2, HMM, Model 3, after 4 passes with smoothing 2>"
    assert repr(em.table).startswith(f"<TranslationTable of {len(corpus.src_vocabulary) - 4} src and ")
    assert em.provenance.settings["em_passes"] == (
        "2 of DiagonalModel(tension=3, null_probability=0.08, learn_tension=True); "
        "1 of Hmm(null_probability=0.3); 1 of Model3(starter=Hmm(null_probability=0.3))"
    )
