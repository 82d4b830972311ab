"""The public stages: tensors, moving, and parts that a user brings."""

import hashlib
import math
from pathlib import Path

import pytest
import torch

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from tests.helpers import tokenized_sample, write, write_bars

SAMPLE, TEST = tokenized_sample(), tokenized_sample("test")
QUICK = smt.TrainSettings(tuning_rounds=0, classes=0, context_trees=False)


def copy_of(system, tmp_path):
    system.save(tmp_path / "copy.pt")
    return smt.load(tmp_path / "copy.pt", device="cpu")


def test_a_word_systems_tables_are_tensors_that_it_decodes_with(word_system, tmp_path):
    system = copy_of(word_system, tmp_path)
    (chien,), (dog, cat) = system.token_ids(["chien"], "src"), system.token_ids(["dog", "cat"])
    table = system.translation_table
    assert table.is_sparse and table.shape == (len(system.src_vocabulary), len(system.tgt_vocabulary))
    assert system.fertility.shape == (table.shape[1], 26) and system.distortion.shape == (100, 100, 100)
    dense = table.to_dense()
    assert dense[:, dog].argmax() == chien and dense.sum(0).max() <= 1 + 1e-5
    dense[:, [dog, cat]] = dense[:, [cat, dog]]
    system.translation_table = dense
    assert copy_of(system, tmp_path).translate(["Où est le chien ?"]) == ["Where is the cat?"]
    before = system.nbest(["chien"])[0][0].features["fertility"][0]
    system.fertility[:] /= math.e
    assert system.nbest(["chien"])[0][0].features["fertility"][0] == pytest.approx(before - 1, abs=1e-4)


def test_a_phrase_system_reads_changed_scores_and_parameters(phrase_system, tmp_path):
    system = copy_of(phrase_system, tmp_path)
    rows = system.table.entries(["chien"])
    assert system.table.src_phrases[rows.start, :2].tolist() == [int(system.token_ids(["chien"], "src")), 0]
    assert system.table.tgt_phrases[rows.start, :2].tolist() == [int(system.token_ids(["dog"])), 0]
    before = system.nbest(["chien"])[0][0].features
    system.table.scores[rows, 0] -= 1
    with torch.no_grad():
        system.networks["lexicon"].output_bias += 2
    after = system.nbest(["chien"])[0][0].features
    changes = [after[name][0] - before[name][0] for name in ("translation", "neural_lexicon")]
    assert changes == pytest.approx([-1, 2], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["word", "phrase", "locution"])
def test_a_system_moves_whole(kind, request, tmp_path):
    system = copy_of(request.getfixturevalue(f"{kind}_system"), tmp_path)
    lines = smt.sample_bitext("test").src[:3]
    wanted = system.translate(lines)
    with fake_gpu():
        assert system.to(GPU) is system and system.device == GPU
        assert system.translate(lines) == wanted
        assert system.to("cpu").translate(lines) == wanted


@pytest.mark.slow
def test_the_other_models_move_whole():
    jobs = {
        smt.Aligner(device="cpu"): lambda model: str(model.align(TEST)[0]),
        smt.PhraseAligner(pretokenized=True, device="cpu"): lambda model: str(model.align(TEST)[0]),
    }
    for model in jobs:
        model.train(SAMPLE[:60])
    jobs[smt.LanguageModel.train(SAMPLE.tgt, device="cpu")] = lambda model: round(model.perplexity(TEST.tgt), 2)
    jobs[smt.ContextualGlossary.train(SAMPLE, pretokenized=True, device="cpu")] = lambda model: model.choose(TEST.src)
    for model, job in jobs.items():
        wanted = job(model)
        with fake_gpu(counting=True) as gpu:
            assert job(model.to(GPU)) == wanted and gpu.launches.total() > 20


def test_a_removed_feature_stays_removed(phrase_system, tmp_path):
    system = copy_of(phrase_system, tmp_path)
    system.remove_feature("neural_words")
    assert copy_of(system, tmp_path).weights == {k: v for k, v in phrase_system.weights.items() if k != "neural_words"}
    with pytest.raises(smt.SmtError, match="cannot remove 'lm'"):
        system.remove_feature("lm")


def test_a_word_system_keeps_a_subclass_of_model_3(tmp_path):
    class NoDistortion(smt.Model3):
        def log_distortion(self, j, i, src_length):
            return super().log_distortion(j, i, src_length) * 0

    corpus = smt.encode(SAMPLE[:40], pretokenized=True, device="cpu")
    em = smt.EM(corpus)
    em.train(smt.Model1(), 2)
    model = em.train(NoDistortion(), 1)
    smt.WordSystem(corpus, em.table, model).save(tmp_path / "m.pt")
    with pytest.raises(smt.SmtError, match="your own NoDistortion"):
        smt.load(tmp_path / "m.pt")
    assert smt.load(tmp_path / "m.pt", model=NoDistortion()).nbest(SAMPLE.src[:1])[0][0].features["distortion"] == (0,)


@pytest.mark.parametrize("model", ["phrase", "word", "locution"])
def test_an_arpa_file_scores_the_output(model, cli):
    smt.LanguageModel.train([*SAMPLE.tgt[::-2], "the zebra"], smt.LanguageModelSettings(order=3)).save("lm.arpa")
    write_bars("pairs", SAMPLE)
    cli(f"train -i pairs --pretokenized --model {model} --lm lm.arpa --tuning-rounds 0 -o m.pt")
    outputs = [best for (best,) in smt.load("m.pt").nbest([*TEST.src, "le zebra", "le gnu"])]
    for path in ("lm.arpa", "m.pt"):
        wanted = smt.LanguageModel.load(path).score([best.text for best in outputs])
        assert [best.features["lm"][0] / math.log(10) for best in outputs] == pytest.approx(wanted, abs=1e-3)


def test_a_language_model_of_other_tokens_is_matched_or_refused():
    corpus = smt.sample_bitext()
    lm = smt.LanguageModel.train(SAMPLE.tgt)
    ((best,),) = smt.train(corpus, lm=lm, settings=QUICK).nbest(["Le chien dort sur le lit."])
    assert best.features["lm"][0] / math.log(10) == pytest.approx(
        lm.score(["the dog is sleeping on the bed ."])[0], abs=1e-3
    )
    with pytest.raises(smt.SmtError, match="knows only"):
        smt.train(corpus, lm=smt.LanguageModel.train(SAMPLE.src), settings=QUICK)


def test_given_links_make_the_phrases(cli):
    write_bars("pairs", [("a b", "x y"), ("", "z"), ("a c", "x z")])
    command = "train -i pairs --links links --pretokenized -o m.pt"
    write("links", ["0-1 1-0", "", "0-1"])
    cli(command)
    assert {entry[0] for entry in smt.load("m.pt").table.translations(["b"])} == {"x"}
    write("links", ["0-1 1-0", "", "2-1"])
    assert "links: line 3: the link 2-1 is outside 2 by 2" in cli(command, fails=True).err
    write("links", ["0-1"])
    assert "1 lines of links" in cli(command, fails=True).err


def test_a_corpus_of_twice_the_weight_counts_as_two_copies(device):
    def table(corpora, weights=None):
        em = smt.EM(smt.encode(corpora, weights=weights, pretokenized=True, device=device), smoothing=0)
        em.train(smt.Model1(), 2)
        em.train(smt.DiagonalModel(learn_tension=False), 2)
        return em.table.probabilities(*(sorted(set(" ".join(side).split())) for side in (SAMPLE.src, SAMPLE.tgt)))

    first, second = SAMPLE[:30], SAMPLE[30:70]
    weighted = table([first, second], [2, 1])
    assert (
        (weighted - table([first, first, second])).abs().max() < 1e-4 < (weighted - table([first, second])).abs().max()
    )


@pytest.mark.parametrize("model", ["phrase", "word", "locution"])
@pytest.mark.parametrize(("weights", "wanted"), [("1 0.1", "hound"), ("0.1 1", "dog")])
def test_the_heavier_corpus_wins(model, weights, wanted, cli):
    for name, word in (("a", "hound"), ("b", "dog")):
        write_bars(
            name, [pair for n in range(30) for pair in ((f"chien {name}{n}", f"{word} {name}{n}"), (f"{name}{n}",) * 2)]
        )
    cli(f"train -i a b --weights {weights} --model {model} --pretokenized --tuning-rounds 0 -o m.pt")
    assert smt.load("m.pt").translate(["chien"]) == [wanted]


@pytest.mark.slow
def test_inspect_says_what_made_a_checkpoint(cli):
    for part, corpus in {"train": SAMPLE[:60], "dev": TEST}.items():
        write(f"{part}.fr", corpus.src)
        write(f"{part}.en", corpus.tgt)
    write("other.en", TEST.tgt[::-1])
    cli(
        "train --src train.fr --tgt train.en --dev-src dev.fr --dev-tgt dev.en other.en "
        "--seed 7 --order 3 --tuning-rounds 1 -o m.pt"
    )
    cli("align --src train.fr --tgt train.en --save a.pt")
    cli("lm train -i train.en -o lm.pt")
    digests = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in Path().iterdir()}
    for name, wanted in {
        "m.pt": ["seed\t7", "order\t3", *(digests[name] for name in ("train.fr", "train.en", "dev.fr", "other.en"))],
        "a.pt": ["hmm_passes\t3", digests["train.fr"]],
        "lm.pt": ["order\t5", digests["train.en"]],
    }.items():
        shown = cli(f"inspect -m {name}").out
        assert all(part in shown for part in (f"torch_smt {smt.__version__}", *wanted)), shown


def test_next_word_probabilities_equal_scoring_each_word(device):
    lm = smt.LanguageModel.train(SAMPLE.tgt, device=device)
    words, states = torch.arange(1, len(lm.vocabulary), device=device), lm.start_states(2)
    for pair in zip(["the", "dog", "is", "on", "the"], ["where", "zebra", "the", "cat", "is"]):
        logs = lm.next_log_probabilities(states)
        assert logs.exp().sum(1).tolist() == pytest.approx([1, 1], abs=1e-3)
        for state, row in zip(states, logs):
            torch.testing.assert_close(
                row[1:].cpu(), lm.ngrams.advance(state.repeat(len(words)), words[:, None])[0].cpu()
            )
        states = lm.advance(states, lm.vocabulary.ids(pair).to(device))


@pytest.mark.slow
def test_posteriors_are_padded_and_hold_the_links(device):
    aligner = smt.Aligner(smt.AlignSettings(link_rule=False), device=device)
    aligner.train(SAMPLE)
    pairs = [*TEST[:4], ("", "a"), ("chat", "cat")]
    for pair, cells in zip(aligner.align(pairs), aligner.posteriors(pairs).cpu(), strict=True):
        assert [cells[link].item() for link in pair.links] == pytest.approx(pair.probabilities, abs=1e-3)
        assert sorted(map(tuple, (cells > 0.5).nonzero().tolist())) == pair.links
        assert not cells[len(pair.src_tokens) :].any() and not cells[:, len(pair.tgt_tokens) :].any()


def test_blank_lines_after_the_links_are_no_pairs():
    corpus = smt.encode([("a", "A"), ("b", "B")], pretokenized=True)
    assert smt.LinkedCorpus.of(corpus, [[(0, 0)], [], [], []]).tolist() == [[(0, 0)], []]
    with pytest.raises(smt.SmtError, match="4 lines of links"):
        smt.LinkedCorpus.of(corpus, [[(0, 0)], [], [], [(0, 0)]])
