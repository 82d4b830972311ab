import unicodedata

import pytest
import torch

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from tests.helpers import tokenized_sample
from torch_smt.align.settings import LINK_KINDS

CORPUS, NEW = tokenized_sample(), tokenized_sample("test")
RED_CAR = [("ma sœur a acheté une voiture rouge .", "my sister bought a red car .")]
SETTINGS = [smt.AlignSettings(), smt.AlignSettings.fast(), smt.AlignSettings(model4_passes=1)]


@pytest.fixture(scope="module")
def aligner():
    aligner = smt.Aligner(device="cpu")
    aligner.train(CORPUS)
    return aligner


def words(alignment):
    return {(alignment.src_tokens[i], alignment.tgt_tokens[j]) for i, j in alignment.links}


@pytest.mark.slow
@pytest.mark.parametrize("settings", SETTINGS)
def test_train_save_load_and_align_on_either_device(settings, device, tmp_path):
    aligner = smt.Aligner(settings, device=device)
    found = aligner.train(CORPUS)
    assert {("chat", "cat"), ("dort", "sleeping"), ("lit", "bed"), (".", ".")} <= words(found[0])
    aligner.save(tmp_path / "a.pt")
    loaded = smt.Aligner.load(tmp_path / "a.pt", device="cpu")
    assert loaded.settings == settings
    assert {("sœur", "sister"), ("voiture", "car"), ("rouge", "red")} <= words(loaded.align(RED_CAR)[0])
    for kind in LINK_KINDS:
        assert list(map(str, loaded.align(NEW).of_kind(kind))) == list(map(str, aligner.align(NEW).of_kind(kind)))
    assert all(0 < value <= 1 for pair in found for value in pair.probabilities)


def test_directed_links_use_each_word_once(aligner):
    found = aligner.align(CORPUS)
    for kind, side in (("forward", 1), ("reverse", 0)):
        repeats = [
            any(len({link[axis] for link in pair.links}) < len(pair.links) for pair in found.of_kind(kind))
            for axis in (side, 1 - side)
        ]
        assert repeats == [False, True]


def test_a_pair_does_not_depend_on_its_batch(aligner):
    for pair, together in zip(NEW, aligner.align(NEW)):
        alone = aligner.align([pair])[0]
        assert alone.links == together.links
        assert [alone.score, *alone.probabilities] == pytest.approx([together.score, *together.probabilities], abs=1e-5)


def test_unknown_words_link_by_spelling_and_stem(aligner):
    found = aligner.align([("gorbatchev thatcher", "thatcher gorbachev"), ("voiturette jardinet", "gardens car")])
    assert (0, 1) in found[0].links and not {(0, 0), (1, 1)} & set(found[0].links)
    assert found[1].links == [(0, 1), (1, 0)]


def test_a_list_of_words_is_linked():
    pairs = [("un", "one"), ("deux", "two"), ("un deux", "one two"), ("gris", "grey")]
    assert list(map(str, smt.Aligner(device="cpu").train(pairs))) == ["0-0", "0-0", "0-0 1-1", "0-0"]


def test_mismatched_pairs_score_lower(aligner):
    right, wrong = (aligner.align(zip(NEW.src, tgt)) for tgt in (NEW.tgt, NEW.tgt[::-1]))
    assert min(pair.score for pair in right) > max(pair.score for pair in wrong)


def test_the_directions_scores_are_the_halves_of_the_score(aligner):
    src, tgt = RED_CAR[0]
    whole, longer_tgt, longer_src, empty = aligner.align(
        [(src, tgt), (src, f"{tgt} the dog is sleeping"), (f"{src} le chien dort", tgt), (src, "")]
    )
    assert longer_tgt.reverse_score < longer_tgt.forward_score < whole.forward_score
    assert longer_src.forward_score < longer_src.reverse_score < whole.reverse_score
    assert longer_tgt.score == pytest.approx((11 * longer_tgt.forward_score + 8 * longer_tgt.reverse_score) / 19)
    assert longer_tgt.swapped().forward_score == longer_tgt.reverse_score
    assert (empty.forward_score, empty.reverse_score) == (-99, -99)


def test_the_lexicon_counts_links_and_divides_them_both_ways(device):
    aligner = smt.Aligner(device=device)
    aligner.train([("chat", "cat")] * 30 + [("minou", "cat")] * 10 + [("chien", "dog")] * 20)
    found = {(entry.src, entry.tgt): entry[2:] for entry in aligner.lexicon()}
    assert found.keys() == {("chat", "cat"), ("minou", "cat"), ("chien", "dog")}
    assert found["chat", "cat"] == pytest.approx((30, 1, 0.75), rel=0.1)
    assert found["minou", "cat"] == pytest.approx((10, 1, 0.25), rel=0.1)
    assert [entry.src for entry in aligner.lexicon(at_least=25)] == ["chat"]


@pytest.mark.slow
def test_empty_and_overlong_pairs_keep_their_lines(device):
    long = ("le chat dort sur le lit . " * 430, "the cat is sleeping on the bed . " * 430)
    clean = smt.Aligner(device=device).train(CORPUS)
    noisy = smt.Aligner(device=device).train([("", "the cat"), long, *CORPUS, ("chat " * 3000, "cat"), ("le", "")])
    assert [str(pair) for pair in noisy[2:-2]] == [str(pair) for pair in clean]
    assert noisy[0].links == noisy[-1].links == [] and noisy[0].score == -99
    src, tgt = (side.split() for side in long)
    assert sum((src[i], tgt[j]) == ("chat", "cat") for i, j in noisy[1].links) > 400
    assert all(j == 0 for _, j in noisy[-2].links)


def test_training_continues_and_keeps_what_it_knew(aligner, tmp_path, device):
    aligner.save(tmp_path / "a.pt")
    more = smt.Aligner.load(tmp_path / "a.pt", device=device)
    more.train([(f"le hibou {a}", f"the owl {b}") for a, b in [("dort", "sleeps"), ("mange", "eats"), (".", ".")]])
    best = {src: tgt for src, tgt, _ in reversed(list(more.translations()))}
    assert (best["hibou"], best["voiture"]) == ("owl", "car")
    assert more.align([("hibou voiture", "car owl")])[0].links == [(0, 1), (1, 0)]


def test_a_dictionary_settles_what_the_text_cannot(device):
    corpus, entries = (
        [*CORPUS[:40], ("hibou renard", "fox owl")],
        [("hibou", "owl"), ("renard", "fox"), ("loup", "wolf")],
    )
    assert smt.Aligner(device=device).train(corpus)[-1].links != [(0, 1), (1, 0)]
    aligner = smt.Aligner(device=device)
    assert aligner.train(corpus, dictionary=entries)[-1].links == [(0, 1), (1, 0)]
    assert aligner.align([("loup chat", "cat wolf")])[0].links == [(0, 1), (1, 0)]


def test_raw_text_gives_offsets_into_the_original_line():
    aligner = smt.Aligner(raw=True, device="cpu")
    aligner.train(smt.sample_bitext())
    src = unicodedata.normalize("NFD", "  Le café,\u00a0l'eau!")
    found = aligner.align([(src, "The coffee, the water!")])[0]
    assert {(src[5:10], "coffee"), ("eau", "water")} <= words(found)
    assert found.src_spans[1] == (5, 10)


def test_unspaced_text_is_split_into_pieces(tmp_path, caplog):
    people, things = {"我": "I", "你": "You", "他们": "They"}, {"猫": "cats", "狗": "dogs", "茶": "tea", "鱼": "fish"}
    pairs = [(f"{a}喜欢{b}。", f"{people[a]} like {things[b]}.") for a in people for b in things]
    aligner = smt.Aligner(raw=True, device="cpu")
    aligner.train(pairs)
    aligner.save(tmp_path / "a.pt")
    assert ("茶", "tea") in words(smt.Aligner.load(tmp_path / "a.pt").align(pairs[6:7])[0])
    with pytest.raises(smt.SmtError, match=r"src text has no spaces.*--raw"):
        smt.Aligner(device="cpu").train(pairs)


@pytest.mark.slow
def test_host_syncs_do_not_grow_with_the_corpus():
    costs = []
    for copies in (1, 8):
        with fake_gpu(counting=True) as gpu:
            smt.Aligner(device=GPU).train(list(CORPUS) * copies)
            costs.append(gpu.syncs.total())
    assert 0 < costs[1] < min(1.2 * costs[0], 1500)


def test_jumps_that_do_not_fit_are_refused(aligner, tmp_path):
    aligner.save(tmp_path / "a.pt")
    state = torch.load(tmp_path / "a.pt", weights_only=True)
    state["positions"][0]["jumps"] = state["positions"][0]["jumps"][:2]
    torch.save(state, tmp_path / "a.pt")
    with pytest.raises(smt.SmtError, match="damaged"):
        smt.Aligner.load(tmp_path / "a.pt")


def test_real_text_is_aligned_well(shared_data):
    folder = shared_data / "align" / "xlwa-ru"
    gold, found = smt.read_links(folder / "dev.gold"), smt.Aligner().train(smt.read_bitext(folder / "bitext.txt"))
    assert smt.score_links([pair.links for pair in found[: len(gold.sure)]], gold).aer < 17
