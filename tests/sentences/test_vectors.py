import copy
import math
import random

import pytest
import torch
from torch.nn.functional import cosine_similarity, normalize

import torch_smt as smt
from tests.helpers import random_like
from tests.sentences.made_up import SRC_WORDS, TGT_WORDS, document_pairs, sentence_pairs
from torch_smt.align import pretrained
from torch_smt.sentences import piece_evidence, vector_evidence
from torch_smt.sentences.sentence_encoder import SentenceEncoder

transformers = pytest.importorskip("transformers")
WINDOW = 40


def saved_encoder(path, *, knows_both):
    """A model with random weights. One that knows both languages gives a word and its translation the same vector."""
    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *SRC_WORDS, *TGT_WORDS]
    ids = {piece: number for number, piece in enumerate(pieces)}
    transformers.BertTokenizer(vocab=ids).save_pretrained(path)
    sizes = {"hidden_size": 128, "num_attention_heads": 2, "intermediate_size": 32, "num_hidden_layers": 3}
    config = transformers.BertConfig(vocab_size=len(ids), max_position_embeddings=WINDOW + 2, **sizes)
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        model = transformers.BertModel(config)
        vectors = model.get_input_embeddings().weight.normal_(std=0.1)
        if knows_both:
            vectors[[ids[word] for word in TGT_WORDS]] = vectors[[ids[word] for word in SRC_WORDS]]
    model.save_pretrained(path)
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return saved_encoder(tmp_path_factory.mktemp("encoder"), knows_both=True)


@pytest.fixture(scope="module")
def loaded(folder):
    return pretrained._load(str(folder), torch.float32, 1)


@pytest.fixture
def preloaded(loaded, monkeypatch):
    """The library builds a model on the device `meta`, which the simulated GPU lacks, so it was loaded beforehand."""
    monkeypatch.setattr(pretrained, "_load", lambda *arguments: (loaded[0], copy.deepcopy(loaded[1])))
    return "tiny"


def test_cosines_equal_those_of_the_summed_vectors(device, monkeypatch):
    monkeypatch.setattr(vector_evidence, "_POINTS_PER_STEP", 7)
    src, tgt = (random_like(torch.empty(size, 5, device=device), size) - 0.5 for size in (9, 11))
    shapes = [(1, 1), (1, 3), (2, 1), (3, 2)]
    points = [(i, j) for i in range(3, 10) for j in range(3, 12)]
    evidence = vector_evidence.VectorEvidence(src, tgt, match=0.5)
    found = evidence.cosines(*torch.tensor(points, device=device).T, torch.tensor(shapes, device=device))
    for (i, j), cosines in zip(points, found.tolist()):
        expected = [float(cosine_similarity(src[i - a : i].sum(0), tgt[j - b : j].sum(0), 0)) for a, b in shapes]
        assert cosines == pytest.approx(expected, abs=1e-5)


def test_a_batch_gives_each_sentence_the_vector_that_it_has_alone(loaded, preloaded, device):
    sentences = [src for src, _ in sentence_pairs(6, random.Random(0))]
    sentences += [sentences[0], " ".join(SRC_WORDS), "\ud83d"]
    found = SentenceEncoder(preloaded, device).vectors(sentences)
    tokenizer, model = loaded
    for sentence, vectors in zip(sentences[:-1], found):
        ids = tokenizer(sentence, truncation=True, max_length=WINDOW)["input_ids"]
        with torch.no_grad():
            layers = copy.deepcopy(model).to(device)(torch.tensor([ids], device=device), output_hidden_states=True)
        expected = sum(normalize(layers.hidden_states[n][0, 1:-1].mean(0), dim=0) for n in (2, 3)) / 2
        assert torch.allclose(vectors.whole.float(), expected.cpu(), atol=1e-3)
        assert torch.allclose(vectors.pieces.float(), normalize(layers.hidden_states[2][0, 1:-1]).cpu(), atol=1e-3)


def test_the_gains_of_pieces_equal_their_formula(device, monkeypatch):
    monkeypatch.setattr(piece_evidence, "_SQUARE", 2)  # the context still holds all the sentences
    generator = torch.Generator().manual_seed(0)
    sizes = [3, 1, 0, 4, 2], [2, 5, 1, 3]
    src, tgt = ([torch.randn(size, 16, generator=generator) for size in side] for side in sizes)

    def centred(side):
        mean = normalize(torch.cat(side)).mean(0)
        return [normalize(normalize(pieces) - mean) for pieces in side]

    def gain(explained, given, all_given):
        total = 0.0
        for piece in torch.cat(explained):
            in_bead, nearby = ((20 * torch.cat(side) @ piece).exp() for side in (given, all_given))
            total += math.log(0.4 + 0.6 * in_bead.sum() / (len(in_bead) + 1) / nearby.mean())
        return total

    shapes = [(1, 0), (1, 1), (2, 1), (2, 2)]
    points = [(i, j) for i in range(2, 6) for j in range(2, 5)]
    evidence = piece_evidence.PieceEvidence(src, tgt)
    found = evidence.gains(*torch.tensor(points, device=device).T, torch.tensor(shapes, device=device))
    src, tgt = centred(src), centred(tgt)
    for (i, j), gains in zip(points, found.tolist()):
        beads = [(src[i - a : i], tgt[j - b : j]) for a, b in shapes[1:]]
        expected = [0.2 * (gain(first, second, tgt) + gain(second, first, src)) for first, second in beads]
        assert gains == pytest.approx([0, *expected], abs=1e-3)


def test_vectors_align_a_document_that_is_too_short_to_learn_from(preloaded, device):
    pairs = sentence_pairs(12, random.Random(1))
    order = [9, 0, 1, 2, 4, 5, 6, 7, 8, 10, 11]
    texts = [([src for src, _ in pairs], [pairs[n][1] for n in order])]
    (document,) = smt.align_documents(texts, encoder=preloaded, device=device)
    assert [pair[:2] for pair in document.pairs()] == [pairs[n] for n in sorted(order)]
    assert len(list(smt.align_documents(texts)[0].pairs())) < len(order)


def test_vectors_pair_documents_that_are_too_short_for_lengths(folder):
    src, tgt = zip(*document_pairs(60, random.Random(2), sizes=(2, 2)))
    found = smt.pair_documents(src[:55], tgt[:4:-1], encoder=folder)
    assert [(pair.src, 59 - pair.tgt) for pair in found] == [(n, n) for n in range(5, 55)]


def test_an_encoder_that_does_not_know_the_languages_does_no_harm(tmp_path):
    pairs = sentence_pairs(150, random.Random(3))
    kept = pairs[:60] + pairs[70:]
    texts = [([src for src, _ in pairs], [tgt for _, tgt in kept])]
    (document,) = smt.align_documents(texts, encoder=saved_encoder(tmp_path, knows_both=False))
    assert [pair[:2] for pair in document.pairs()] == kept


def test_the_papers_methods_take_no_encoder(folder):
    with pytest.raises(smt.SmtError, match="takes no dictionary, aligner or encoder"):
        smt.align_documents([], method="moore", encoder=folder)
