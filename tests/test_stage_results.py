"""Each stage's result describes itself, records its arguments, and does not depend on the default dtype."""

import pytest
import torch

import torch_smt as smt
from tests.helpers import tokenized_sample, write_bars

PAIRS = tokenized_sample()
SRC_WORDS, TGT_WORDS = (len({word for line in side for word in line.split()}) for side in (PAIRS.src, PAIRS.tgt))


def encoded():
    return smt.encode(PAIRS, pretokenized=True, device="cpu")


@pytest.fixture(scope="module")
def links():
    return smt.link_words(encoded(), smt.AlignSettings(hmm_passes=2))


def test_each_result_describes_itself(links):
    words = f"src_words={SRC_WORDS}, tgt_words={TGT_WORDS}"
    aligner = smt.Aligner(device="cpu")
    assert repr(aligner) == "Aligner(untrained, raw=False, device=cpu)"
    assert repr(aligner.train(PAIRS)) == f"Alignments(pairs={len(PAIRS)}, kind='symmetric')"
    assert repr(aligner) == f"Aligner({words}, raw=False, device=cpu)"
    assert repr(links.corpus) == f"EncodedCorpus(pairs={len(PAIRS)}, {words}, device=cpu)"
    assert repr(links) == f"LinkedCorpus(pairs={len(PAIRS)}, links={sum(map(len, links.tolist()))}, device=cpu)"
    assert repr(smt.train_class_model(links.corpus, 7)).startswith("ClassLanguageModel(classes=7, order=6, ngrams=")
    bigrams = smt.LanguageModel.train(["a b"], smt.LanguageModelSettings(order=2), device="cpu")
    assert repr(bigrams) == "LanguageModel(order=2, words=2, ngrams=8, device=cpu)"  # with <unk>, <s> and </s>


def test_a_system_records_the_arguments_of_its_stages(links):
    links = smt.preorder(links, passes=2)
    lm = smt.train_language_model(links.corpus, smt.LanguageModelSettings(order=2))
    class_lm = smt.train_class_model(links.corpus, 7)
    system = smt.PhraseSystem(links.corpus, smt.build_phrase_table(links), lm=lm, class_lm=class_lm)
    wanted = {"link_words.hmm_passes": 2, "preorder.passes": 2, "order": 2, "train_class_model.classes": 7}
    assert {name: system.provenance.settings.get(name) for name in wanted} == wanted


def aligned(tmp_path):
    aligner = smt.Aligner(smt.AlignSettings(model4_passes=1), device="cpu")
    aligner.train(PAIRS[:100], dictionary=[("chien", "dog")])
    aligner.train(PAIRS[100:120])
    aligner.save(tmp_path / "aligner.pt")
    return smt.Aligner.load(tmp_path / "aligner.pt").posteriors(PAIRS[120:130])


def linked(_):
    return torch.tensor([pair.score for pair in smt.Aligner(device="cpu").train(PAIRS).of_kind("grow-diag")])


def scored(tmp_path):
    smt.LanguageModel.train(PAIRS.tgt, device="cpu").save(tmp_path / "lm.arpa")
    model = smt.LanguageModel.load(tmp_path / "lm.arpa", device="cpu")
    states = model.advance(model.start_states(2), model.vocabulary.ids(["the", "my"]))
    return torch.cat([model.next_log_probabilities(states).flatten(), torch.tensor(model.score(PAIRS.tgt[:9]))])


def trained_network(_):
    links = smt.link_words(encoded())
    scorer = smt.train_network(links, "words", passes=1).scorer()
    windows = scorer.window_rows(torch.tensor([[4, 5, 6]]))
    scores, _ = scorer.advance(windows, torch.tensor([0]), torch.tensor([[4, 5]]), torch.tensor([[0, 1]]))
    return torch.cat([scores, smt.train_global_lexicon(links.corpus, passes=1).gains(torch.tensor([[4, 5]]))[0]])


def reordered(_):
    grammar = smt.preorder(smt.link_words(encoded()), always=True, passes=1).corpus.word_order
    return grammar(torch.tensor([[4, 5, 6]]))


def paired_sentences(_):
    (document,) = smt.align_documents([(PAIRS.src[:40], PAIRS.tgt[:38])])
    return torch.tensor([bead.probability for bead in document.beads])


def listed(_):
    glossaries = [smt.build_glossary(PAIRS, method=method, device="cpu") for method in ("removal", "left-right")]
    glossaries.append(smt.find_locutions(PAIRS, device="cpu"))
    return torch.tensor([glossary[0].probability for glossary in glossaries])


@pytest.mark.slow
@pytest.mark.parametrize("kernels", ["0", "1"])
@pytest.mark.parametrize("job", [aligned, linked, scored, trained_network, reordered, paired_sentences, listed])
def test_a_default_dtype_of_float64_changes_nothing(job, kernels, monkeypatch, tmp_path):
    monkeypatch.setenv("TORCH_SMT_KERNELS", kernels)
    usual = job(tmp_path)
    torch.set_default_dtype(torch.float64)
    try:
        found = job(tmp_path)
    finally:
        torch.set_default_dtype(torch.float32)
    torch.testing.assert_close(found.float(), usual, atol=1e-2, rtol=1e-3)


def test_a_pair_that_is_left_out_is_named_by_its_own_file_and_line(tmp_path, caplog):
    first = write_bars(tmp_path / "a.txt", PAIRS[:5])
    second = write_bars(tmp_path / "b.txt", [PAIRS[5], ("mot " * 101, "word")])
    smt.encode([smt.read_bitext(first), smt.read_bitext(second)], pretokenized=True)
    assert f"100 tokens on a side ({second}, line 2)" in caplog.text
