import math
from collections import Counter
from dataclasses import replace

import pytest
import torch

import torch_smt as smt
from tests.helpers import encode, random_bitext, random_like
from tests.models import oracles
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.hmm import Hmm
from torch_smt.models.model1 import Model1
from torch_smt.models.model2 import Model2
from torch_smt.models.model3 import Model3
from torch_smt.models.model4 import Model4
from torch_smt.tensors.lookup import SparseTable


def word_classes(corpus):
    return torch.arange(len(corpus.tgt_vocabulary), device=corpus.device) % 3 + 1


def model4(corpus):
    src_classes = torch.arange(len(corpus.src_vocabulary), device=corpus.device) % 2 + 1
    return Model4(Hmm(), src_classes, word_classes(corpus), candidates=1000)


MODELS = {
    "model4": (model4, oracles.model4),
    "model1": (lambda corpus: Model1(), oracles.model1),
    "model2": (lambda corpus: Model2(), oracles.model2),
    "diagonal": (lambda corpus: DiagonalModel(), oracles.diagonal),
    "hmm": (lambda corpus: Hmm(), oracles.hmm),
    "class hmm": (lambda corpus: Hmm(classes=word_classes(corpus)), oracles.hmm),
    "model3": (
        lambda corpus: Model3(Hmm()),
        oracles.model3,
    ),
}


def random_trainer(corpus, model, seed):
    trainer = smt.EM(corpus, smoothing=0)
    trainer.train(model, 0)
    words, null = trainer.table.words, trainer.table.null
    words = SparseTable(words.keys, random_like(words.values, seed) * (words.keys != 0))
    trainer.table = replace(trainer.table, words=words, null=random_like(null, seed) * (null > 0))
    model.tables = {name: random_like(table, seed) for name, table in model.tables.items()}
    return trainer


def best_alignments(trainer, model):
    found = {}
    (slotted,) = trainer._text.runner.each_shard(lambda shard: shard.slotted)
    for batch, slots in zip(slotted.batches, slotted.slots):
        best = model.best(batch, trainer.table.emissions(batch, slots)).T.tolist()
        for row, length, alignment in zip(batch.rows.tolist(), batch.src_lengths.tolist(), best):
            found[row] = tuple(alignment[:length])
    return found


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", MODELS)
def test_counts_likelihood_and_best_alignment_equal_enumeration(name, seed, device):
    small = random_bitext(seed)
    # The last pair is long enough for jumps that share the table's outer entries.
    corpus = replace(
        encode(smt.Bitext([*small.src, "a b c"], [*small.tgt, " ".join("uvwxyuvwxyuvw")]), device), max_length=15
    )
    model = MODELS[name][0](corpus)
    trainer = random_trainer(corpus, model, seed)
    prior, lexical, best = MODELS[name][1](model), oracles.lexical(trainer.table), best_alignments(trainer, model)
    slot_of = {key: slot for slot, key in enumerate(trainer.table.words.keys.tolist())}
    expected, log_likelihood = Counter(), 0.0
    for row, (src, tgt) in enumerate(zip(corpus.src.tolist(), corpus.tgt.tolist())):
        alignments = (
            oracles.neighborhood(best[row], tgt) if "fertility" in model.tables else oracles.all_alignments(src, tgt)
        )
        joint = {a: prior(src, tgt, a)[0] * lexical(src, tgt, a) for a in alignments}
        total = sum(joint.values())
        log_likelihood += math.log(total)
        assert joint[best[row]] == pytest.approx(max(joint.values()), rel=1e-3, abs=0)
        for alignment, probability in joint.items():
            links = [
                ("to null", s) if i < 0 else ("pairs", slot_of[(s << 32) + tgt[i]]) for s, i in zip(src, alignment)
            ]
            for entry in links + prior(src, tgt, alignment)[1]:
                expected[entry] += probability / total
    counts = trainer._text.expected_counts(trainer.table, model)
    assert float(counts.model.log_likelihood) == pytest.approx(log_likelihood, abs=1e-3)
    for table, found in {"pairs": counts.pairs, "to null": counts.null, **counts.model.tables}.items():
        if table != "tension":
            wanted = [expected[table, entry] for entry in range(found.numel())]
            assert found.flatten().tolist() == pytest.approx(wanted, abs=1e-4), table


@pytest.mark.parametrize("name", MODELS)
def test_new_pairs_get_the_likelihood_posteriors_and_links_of_enumeration(name, device):
    corpus = encode(random_bitext(0), device)
    model = MODELS[name][0](corpus)
    trainer = random_trainer(corpus, model, 0)
    # Among them are unknown words, and word pairs and lengths that training has not seen.
    new = smt.Bitext.of([*random_bitext(7, 6), ("a NEW b", "u v"), ("c a", "NEW x u w y")])
    prior, lexical = MODELS[name][1](model), oracles.lexical(trainer.table)
    logs, posteriors, links = (
        trainer.log_likelihoods(new).tolist(),
        trainer.posteriors(new).tolist(),
        trainer.align(new),
    )
    for row, (src_line, tgt_line) in enumerate(new):
        src = corpus.src_vocabulary.ids(src_line.split()).tolist()
        tgt = corpus.tgt_vocabulary.ids(tgt_line.split()).tolist()
        best = tuple(dict(links[row]).get(j, -1) for j in range(len(src)))
        joint = {a: prior(src, tgt, a)[0] * lexical(src, tgt, a) for a in oracles.all_alignments(src, tgt)}
        if "fertility" in model.tables:
            joint = {a: joint[a] for a in oracles.neighborhood(best, tgt)}
        total = sum(joint.values())
        assert logs[row] == pytest.approx(math.log(total), abs=1e-3)
        assert joint[best] == pytest.approx(max(joint.values()), rel=1e-3, abs=0)
        for j in range(len(src)):
            wanted = [sum(p for a, p in joint.items() if a[j] == i) / total for i in range(len(posteriors[row][j]))]
            assert posteriors[row][j] == pytest.approx(wanted, abs=1e-4)
    assert trainer.perplexity(new) == pytest.approx(math.exp(-sum(logs) / len(" ".join(new.src).split())))


def test_the_tension_follows_the_likelihoods_gradient():
    corpus = encode(random_bitext(3, 30, 7))
    trainer = random_trainer(corpus, Model1(), 0)
    low, middle, high = (
        trainer._text.expected_counts(trainer.table, DiagonalModel(tension)).model for tension in (3.9, 4.0, 4.1)
    )
    slope = float(high.log_likelihood - low.log_likelihood) / 0.2
    assert float(middle.tables["tension"][0]) == pytest.approx(slope, abs=2e-3)
