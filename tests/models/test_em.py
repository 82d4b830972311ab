import pytest
import torch
from nltk.translate import AlignedSent, IBMModel1, IBMModel2

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from tests.helpers import encode, random_bitext, tokenized_sample
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.hmm import Hmm
from torch_smt.models.model1 import Model1
from torch_smt.models.model2 import Model2


@pytest.mark.parametrize("with_model2", [False, True])
def test_models_1_and_2_agree_with_nltk(with_model2, device):
    text = random_bitext(5, 25, repeats=False)  # nltk miscounts a word that a sentence repeats
    pairs = [AlignedSent(src.split(), tgt.split()) for src, tgt in text]
    peer = IBMModel2(pairs, 2) if with_model2 else IBMModel1(pairs, 4)  # its Model 2 starts from 2n of Model 1
    corpus = encode(text, device)
    trainer = smt.EM(corpus)
    trainer.train(Model1(), 4)
    trainer.train(Model2(), 2 * with_model2)
    src, tgt, table = corpus.src_vocabulary.words, corpus.tgt_vocabulary.words, trainer.table
    expected = [peer.translation_table[src[key >> 32]][tgt[key & 0xFFFF]] for key in table.words.keys[1:].tolist()]
    assert table.words.values[1:].tolist() == pytest.approx(expected, abs=1e-5)
    assert table.null[4:].tolist() == pytest.approx([peer.translation_table[word][None] for word in src[4:]], abs=1e-5)


def test_default_em_gets_the_textbooks_example_right(device):
    pairs = [("das haus", "the house"), ("das buch", "the book"), ("ein buch", "a book")]
    em = smt.EM(smt.encode(pairs, pretokenized=True, device=device))
    em.train(Model1(), 20)
    assert float(em.table.probabilities(["haus"], ["house"])) == pytest.approx(0.9995, abs=5e-5)
    assert em.align().tolist() == [[(0, 0), (1, 1)]] * 3


def test_each_models_perplexity_falls(device):
    trainer, model3 = smt.EM(encode(tokenized_sample(), device), smoothing=0), smt.Model3()
    for model in (Model1(), DiagonalModel(), Hmm(), model3):
        trainer.train(model, 3)
    perplexities = torch.tensor([value for _, value in trainer.perplexities]).view(4, 3)
    assert (perplexities.diff() < 0).all()
    for table in model3.tables.values():
        assert torch.allclose(table.sum(-1), table.new_ones(()))


@pytest.mark.slow
def test_host_syncs_do_not_grow_with_the_pairs_in_a_batch():
    with fake_gpu(counting=True) as gpu:
        corpus = encode(tokenized_sample(), GPU)
        trainer, longest = smt.EM(corpus), int(corpus.src.lengths.max())
        for model in (Model1(), DiagonalModel(), Hmm(), smt.Model3()):
            trainer.train(model, 0)
            gpu.syncs.clear()
            trainer._text.expected_counts(trainer.table, model)
            assert 0 < gpu.syncs.total() <= 2 * longest if "fertility" in model.tables else gpu.syncs.total() == 0
