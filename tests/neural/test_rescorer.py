from dataclasses import replace

import pytest
import torch

import torch_smt as smt
from tests.helpers import random_bitext, tokenized_sample, write_bars
from torch_smt.neural.layers import Dropout

START, END = smt.Vocabulary.START, smt.Vocabulary.END


def by_a_plain_loop(network, src, tgt, centers):
    """One sentence, a step at a time, with no padding."""
    embedded = network.src_embeddings[network.src_features[torch.tensor([START, *src, END])]].sum(1)
    encoded = (
        torch.cat([network.encoders[0](embedded)[0], network.encoders[1](embedded.flip(0))[0].flip(0)], 1) + embedded
    )
    values, vector = [], lambda word: network.tgt_embeddings[network.tgt_features[word]].sum(0)
    for reader, step in zip(network.readers, (1, -1)):
        places, words = [0, *(center + 1 for center in centers), len(src) + 1][::step], [START, *tgt[::step], END]
        as_last, keys, as_next = reader.of_src(encoded).chunk(3, 1)
        memory, scores, pointing = None, 0, 0
        for before, word, last, place in zip(words, words[1:], places, places[1:]):
            (state,), memory = reader.lstm((3 * vector(before) + as_last[last])[None], memory)
            jumps = [reader.jumps(state)[max(-8, min(8, i - last)) + 8] for i in range(len(encoded))]
            chances = (keys @ state / len(state) ** 0.25 + torch.stack(jumps)).softmax(0)
            output = (reader.output(torch.cat([state, chances @ encoded])) + as_next[place]).tanh()
            scores, pointing = (
                scores + output @ vector(word) + network.log_frequencies[word],
                pointing + chances[place].log(),
            )
        values += [scores.item(), pointing.item()]
    return values


@pytest.fixture(scope="module")
def links():
    return smt.link_words(smt.encode(tokenized_sample(), pretokenized=True, device="cpu"))


@pytest.fixture(scope="module")
def network(links):
    return smt.train_rescorer(links, passes=12, units=16)


@pytest.fixture
def system(links, network):
    return smt.PhraseSystem(links, smt.build_phrase_table(links), rescorer=network)


def test_a_padded_batch_scores_as_a_plain_loop(network):
    src, cases = [[*range(4, 16)], [7, 5]], [(0, [9, 4, 4], [11, 0, 3]), (1, [6], [1]), (1, [], [])]
    tgt, centers = (torch.tensor([[*case[n], 0, 0, 0][:3] for case in cases]) for n in (1, 2))
    found = network(torch.tensor([src[0], src[1] + [0] * 10]), torch.tensor([0, 1, 1]), tgt, centers)
    for values, (row, *translation) in zip(found.tolist(), cases):
        assert values == pytest.approx(by_a_plain_loop(network, src[row], *translation), abs=1e-3)


@pytest.mark.slow
def test_it_learns_to_translate_and_is_nearly_normalised(device):
    src = random_bitext(0, 400, 6).src
    corpus = smt.encode(smt.Bitext(src, [line.upper() for line in src]), pretokenized=True, device=device)
    links = smt.LinkedCorpus.of(corpus, [[(i, i) for i in range(len(line.split()))] for line in src])
    network = smt.train_rescorer(links, passes=40, units=16)
    words, centers = torch.tensor([[4, 6, 5]], device=device), torch.arange(3, device=device)[None]
    for reading in network.readings(words, words[0, :1] * 0, words, centers, Dropout()):
        scores = reading.outputs[0] @ network.tgt_vectors(torch.arange(10, device=device)).T + network.log_frequencies
        assert scores.argmax(1).tolist() == reading.wanted[0].tolist() and scores.logsumexp(1).abs().max() < 1


@pytest.mark.slow
def test_the_best_of_the_first_pass_are_ranked_again_by_their_features(system, network, device):
    system, lines = system.to(device), [*tokenized_sample("test").src[:3], "", "zzz le chien"]
    lists, best = system.nbest(lines, 100), system.translate(lines)
    assert best == [translations[0].text for translations in lists]
    for translations in lists:
        scores = [translation.score for translation in translations]
        sums = [
            sum(w * v for name, values in t.features.items() for w, v in zip(system.weights[name], values))
            for t in translations
        ]
        assert scores == sorted(scores, reverse=True) and scores == pytest.approx(sums, abs=1e-3)
    one = next(t for ts in lists[:3] for t in ts if sorted(j for _, j in t.links) == [*range(len(t.tokens))])
    ids = system.token_ids(one.src_tokens, "src").tolist(), system.token_ids(one.tokens).tolist()
    wanted = by_a_plain_loop(network, *ids, [i for i, _ in sorted(one.links, key=lambda link: link[1])])
    assert one.features["rescoring"] == pytest.approx([*wanted, len(one.tokens)], abs=1e-3)
    system.remove_feature("rescoring")
    assert [{t.text for t in ts} for ts in system.nbest(lines, 100)] == [{t.text for t in ts} for ts in lists]


@pytest.mark.slow
def test_tuning_mends_the_second_pass_and_a_checkpoint_keeps_it(system, tmp_path):
    dev = tokenized_sample()[::5]
    system.weights = {"rescoring": (0, 0, 0, 0, 30)}
    before = system.tune(dev, rounds=0)
    assert system.tune(dev, rounds=2) > before + 5 and system.weights["rescoring"][-1] < 30
    assert smt.evaluate(system, dev[:5]).search_errors == 0
    for _ in range(2):
        system.save(tmp_path / "m.pt")
        loaded = smt.load(tmp_path / "m.pt", device="cpu")
        assert loaded.weights == system.weights and loaded.nbest(dev.src[:3], 2) == system.nbest(dev.src[:3], 2)
        if "rescoring" in system.weights:
            system.remove_feature("rescoring")


@pytest.mark.slow
def test_presets_set_defaults_that_flags_override(cli):
    write_bars("pairs", list(tokenized_sample()) * 4)
    cli("train -i pairs --pretokenized --tuning-rounds 0 --preset fast --beam 5 -o fast.pt")
    cli(
        "train -i pairs --pretokenized --tuning-rounds 0 --preset best --neural-passes 1 --rescorer-passes 1 -o best.pt"
    )
    fast, best = smt.load("fast.pt"), smt.load("best.pt")
    assert (fast.search.beam, fast.networks, fast.rescorer, fast.table.src_phrases.shape[1]) == (5, {}, None, 5)
    assert best.search.beam == 48 and {"rescoring", "neural_words"} <= best.weights.keys()
    assert best.translate(["le chien dort ."]) == ["the dog is sleeping ."]
    assert replace(smt.TrainSettings.preset("default"), seed=0) == smt.TrainSettings()
    with pytest.raises(smt.SmtError, match="one of fast, default, best"):
        smt.TrainSettings.preset("quick")
