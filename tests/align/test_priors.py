"""The priors that users give, and the link rule that they fit."""

import random
from pathlib import Path

import pytest
import torch

import torch_smt as smt
from tests.helpers import random_lines, tokenized_sample, write, write_bars
from torch_smt.align import views
from torch_smt.align.given_priors import function_table
from torch_smt.align.priors import Parts, Priors, cut_long_pairs
from torch_smt.corpus import pair_counts
from torch_smt.corpus.batches import make_batches
from torch_smt.formats.link_files import GoldLinks
from torch_smt.runtime import memory, scratch
from torch_smt.text.vocabulary import IndexedText

SAMPLE = tokenized_sample()
UNCLEAR = [*SAMPLE[:40], ("hibou renard", "fox owl")]
"""Nothing in it shows that the last pair's links cross."""
CROSSED = [(0, 1), (1, 0)]


def by_words(factor):
    """Returns a prior function that asks `factor(src word, tgt word)` about each cell."""

    def prior(batch):
        factors = torch.full(batch.shape, torch.nan)  # the padding must not be read
        for pair, (src, tgt) in enumerate(zip(batch.src_tokens, batch.tgt_tokens)):
            factors[pair, : len(src), : len(tgt)] = torch.tensor([[float(factor(s, t)) for t in tgt] for s in src])
        return factors

    return prior


def numbered_corpus(shapes):
    """Each pair's words are numbers in a random order, so that only a prior can link equal ones: 7 to w7."""
    rng = random.Random(0)
    pairs = []
    for src_length, tgt_length in shapes:
        src = " ".join(str(number) for number in rng.sample(range(src_length), src_length))
        pairs.append((src, " ".join(f"w{number}" for number in rng.sample(range(tgt_length), tgt_length))))
    return smt.Bitext.of(pairs)


@pytest.mark.parametrize("seed", range(4))
def test_each_cell_reads_its_own_factor_however_the_text_is_cut(seed, device):
    rng = random.Random(seed)
    corpus = numbered_corpus([(rng.choice([0, 1, 3, 8, 230]), rng.choice([0, 1, 5, 9, 410])) for _ in range(8)])
    src, tgt = IndexedText.of(corpus.src), IndexedText.of(corpus.tgt)
    parts = Parts.of(src.lines, tgt.lines)
    table = function_table(by_words(lambda s, t: 1000 * int(s) + int(t[1:])), parts, (src, tgt), corpus.place)
    rows = torch.tensor(rng.sample(range(len(corpus)), 6))
    priors = Priors.of(parts, src.lines, tgt.lines, [table]).select(rows).cut()

    # Ids count from 1 here, since a batch is padded with 0.
    sides = cut_long_pairs(src.select(rows).lines, tgt.select(rows).lines)
    batches = make_batches(*(side.with_values(side.values + 1).to(device) for side in sides))
    assert batches
    src_numbers = torch.tensor([0, *map(int, src.words)])
    tgt_numbers = torch.tensor([0, *(int(word[1:]) for word in tgt.words)])
    for batch in batches:
        wanted = 1000.0 * src_numbers[batch.src.cpu()][:, None] + tgt_numbers[batch.tgt.cpu()]
        is_real = (batch.src_mask[:, None] & batch.tgt_mask).cpu()
        assert torch.equal(priors.prior_of(batch).cpu(), torch.where(is_real, wanted, 1))


@pytest.mark.parametrize(
    "settings", [smt.AlignSettings(link_rule=False), smt.AlignSettings(link_rule=False, model4_passes=1)]
)
def test_a_function_decides_links_that_the_text_cannot(settings, device):
    corpus = numbered_corpus([(6, 6), (0, 3), (9, 9), (4, 4)] * 3)
    prior = by_words(lambda s, t: 1e4 * (t == f"w{s}"))
    aligner = smt.Aligner(settings, device=device)
    for found in (aligner.train(corpus, prior=prior), aligner.align(corpus[::-1], prior=prior)):
        for pair in found:
            assert [pair.tgt_tokens[j] for _, j in pair.links] == [f"w{word}" for word in pair.src_tokens]
    if not settings.model4_passes:  # Model 4 must link half the words
        assert float(aligner.posteriors(corpus, prior=by_words(lambda s, t: 0)).sum()) == 0


def test_a_prior_of_ones_changes_nothing_and_is_asked_once_about_each_pair():
    asked = []

    def ones(batch):
        asked.extend(batch.rows)
        return torch.ones(batch.shape)

    corpus = [("", "cat"), *SAMPLE[:60]]
    assert list(smt.Aligner(device="cpu").train(corpus, prior=ones)) == list(smt.Aligner(device="cpu").train(corpus))
    assert sorted(asked) == list(range(1, 61))


def test_a_prior_does_not_raise_the_scores():
    aligner = smt.Aligner(device="cpu")
    aligner.train(SAMPLE)
    plain = aligner.align(SAMPLE[:20])
    boosted = aligner.align(SAMPLE[:20], prior=lambda batch: torch.full(batch.shape, 1000.0))
    assert max(raised.score - usual.score for raised, usual in zip(boosted, plain)) < 1  # log 1000 is 6.9


def test_raw_text_shows_a_prior_its_tokens_as_typed():
    seen = []
    smt.Aligner(raw=True, device="cpu").train(
        [("Le café, l'eau!", "Coffee, Water!")], prior=lambda batch: seen.append(batch) or torch.ones(batch.shape)
    )
    assert seen[0].tgt_tokens == [["Coffee", ",", "Water", "!"]]


@pytest.mark.slow
def test_the_views_read_the_prior_too(monkeypatch):
    monkeypatch.setattr(views, "FEWEST_WORDS", 100)
    rng = random.Random(0)
    words = ["".join(rng.choices(["ka", "lo", "mi", "tu", "re", "san"], k=4)) for _ in range(900)]
    lines = [line.split() for line in random_lines(0, 300, sorted(set(words)), 6, repeats=False)]
    hidden = str.maketrans("kalomitures", "пбвгджзклфц")
    corpus = [(" ".join(line), " ".join(rng.sample(line, len(line))).translate(hidden)) for line in lines]
    aligner = smt.Aligner(device="cpu")
    prior = by_words(lambda s, t: 1e4 * (t == s.translate(hidden)))
    trained = aligner.train(corpus, prior=prior)
    assert len(aligner.linker.views) == 2
    for found in (trained, aligner.align(corpus, prior=prior)):
        is_right = [pair.src_tokens[i].translate(hidden) == pair.tgt_tokens[j] for pair in found for i, j in pair.links]
        assert sum(is_right) > 0.95 * max(len(is_right), sum(map(len, lines)))


@pytest.mark.slow
def test_shards_read_the_priors_of_their_own_pairs(monkeypatch):
    corpus = [("", "a"), *SAMPLE[:150], (" ".join(SAMPLE.src[:50]), " ".join(SAMPLE.tgt[:50])), *SAMPLE[150:]]
    prior = by_words(lambda s, t: 50 if len(s) == len(t) else 1)
    known = [[], *[[(0, 1)], []] * 130]
    whole = smt.Aligner(device="cpu")
    wanted = [whole.train(corpus, prior=prior, known_links=known), whole.align(corpus, prior=prior)]

    monkeypatch.setattr(scratch, "KEPT_IN_MEMORY", 512)
    monkeypatch.setattr(memory, "_PROGRAM", memory.LEAST - 400_000)
    monkeypatch.setattr(memory, "_machine_memory", lambda: 0)
    monkeypatch.setattr(pair_counts, "_BYTES_PER_ENTRY", 1)
    sharded = smt.Aligner(device="cpu")
    found = [sharded.train(corpus, prior=prior, known_links=known), sharded.align(corpus, prior=prior)]
    for ours, theirs in zip(found, wanted):
        assert len(ours.corpus_links.shards) > 2
        assert list(map(str, ours)) == list(map(str, theirs))


def test_a_resumed_run_does_not_take_the_passes_of_another_prior(tmp_path):
    smt.Aligner(device="cpu").train(UNCLEAR, known_links=[[]] * 40 + [[(0, 0), (1, 1)]], cache=tmp_path)
    aligner = smt.Aligner(device="cpu")
    aligner.train(UNCLEAR, known_links=[[]] * 40 + [CROSSED], cache=tmp_path)
    assert [entry.tgt for entry in aligner.lexicon() if entry.src == "hibou"] == ["owl"]


def test_known_links_are_kept_and_teach_the_other_pairs(device):
    corpus = [*[("hibou renard", "fox owl")] * 8, ("", "cat"), ("chat " * 250, "cat " * 250), *UNCLEAR]
    known = [*[CROSSED] * 8, [], [(0, 249)], [(0, 0), (0, 1), (0, 5), (1, 0)]]
    assert smt.Aligner(device=device).train(corpus)[-1].links != CROSSED
    aligner = smt.Aligner(device=device)
    found = aligner.train(corpus, known_links=known)
    assert found[-1].links == CROSSED
    for result in (found, aligner.align(corpus, known_links=known)):
        for pair, links in zip(result, known):
            probabilities = dict(zip(pair.links, pair.probabilities))
            assert pair.links == sorted(probabilities)
            assert all(probabilities[link] == 1 for link in links)


def test_known_links_may_be_none_or_gold():
    plain = smt.Aligner(device="cpu").train(UNCLEAR[::-1])
    assert list(smt.Aligner(device="cpu").train(UNCLEAR[::-1], known_links=[[], []])) == list(plain)
    gold = GoldLinks([set(CROSSED)], [{*CROSSED, (0, 0)}])
    assert smt.Aligner(device="cpu").train(UNCLEAR[::-1], known_links=gold)[0].links == CROSSED


def test_a_dictionarys_weights_are_links_seen():
    aligner = smt.Aligner(device="cpu")
    aligner.train(
        SAMPLE[:20], dictionary=[("loup", "wolf", 9), ("loup", "bass", 0.5), ("loup", "mask"), ("loup", "x", 0)]
    )
    assert {entry.tgt: entry.links for entry in aligner.lexicon() if entry.src == "loup"} == {
        "wolf": 9,
        "mask": 3,
        "bass": 0.5,
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prior": torch.ones(2, 2)}, "must be a function of a batch"),
        ({"prior": lambda batch: [1]}, r"must return a tensor .* not list"),
        ({"prior": lambda batch: torch.ones(1, 1)}, r"here \[2, 2, 3\], not \[1, 1\]"),
        ({"prior": by_words(lambda s, t: -1 if s == "c" else 1)}, "2: a prior is a factor from 0 to 1e.09, not -1"),
        ({"prior": by_words(lambda s, t: torch.nan)}, "not nan"),
        ({"known_links": [[], [(0, 3)]]}, "pair 2: the link 0-3 is outside 1 by 3 tokens"),
        ({"known_links": [[(-1, 0)]]}, "pair 1: the link -1-0 is outside"),
        ({"known_links": [[], [], []]}, "for 3 pairs, but the corpus has 2"),
        ({"known_links": ["0-0"]}, "must be a list of"),
        ({"dictionary": [("a", "x", -1)]}, "entry 1: a weight is from 0"),
        ({"dictionary": [("a", "x", "3")]}, "entry 1: a weight is from 0"),
        ({"encoder_pairs": 1}, "needs an encoder"),
        ({"gold": [[(0, 0)]]}, "must come from read_links"),
        ({"gold": GoldLinks([set()], [{(0, 0)}])}, "no sure link"),
    ],
)
def test_a_bad_prior_is_refused_before_anything_is_learned(arguments, message):
    aligner = smt.Aligner(device="cpu")
    with pytest.raises(smt.SmtError, match=message):
        aligner.train([("a b", "x y"), ("c", "x y z")], **arguments)
    assert "untrained" in repr(aligner)


def without_punctuation(alignments):
    """Returns the links, under a convention that the packaged rule does not know: punctuation is never linked."""
    return [{(i, j) for i, j in pair.links if pair.src_tokens[i].isalpha()} for pair in alignments]


@pytest.mark.slow
def test_a_fitted_rule_learns_a_convention_and_is_saved(device, tmp_path):
    usual = smt.Aligner(device=device).train(SAMPLE)
    wanted = without_punctuation(usual)
    aligner = smt.Aligner(device=device)
    found = aligner.train(SAMPLE, gold=GoldLinks(wanted[:60], wanted[:60]))
    unseen = GoldLinks(wanted[60:], wanted[60:])
    before, after = (smt.score_links([pair.links for pair in result[60:]], unseen).aer for result in (usual, found))
    assert after < before / 2

    aligner.save(tmp_path / "a.pt")
    (pair,) = smt.Aligner.load(tmp_path / "a.pt", device=device).align([("le chat dort .", "the cat sleeps .")])
    assert pair.links == [(0, 0), (1, 1), (2, 2)]


def test_the_command_takes_known_links_weights_and_gold(cli):
    write_bars("corpus", UNCLEAR[::-1])
    write("known", ["0-1 1-0", *[""] * 50])
    assert cli("align -i corpus").lines[0] != "0-1 1-0"
    assert cli("align -i corpus --known-links known").lines[0] == "0-1 1-0"

    write("words.csv", ["count;src;tgt", "20;hibou;owl", "2,5;renard;fox", "0,1;hibou;fox"])
    found = cli("align -i corpus --dictionary words.csv --dictionary-weights count --save a.pt")
    assert found.lines[0] == "0-1 1-0"
    links = {entry[:2]: entry.links for entry in smt.Aligner.load("a.pt").lexicon()}
    assert (links["hibou", "owl"], links["renard", "fox"]) == pytest.approx((20.5, 3), abs=0.5)

    wanted = without_punctuation(smt.Aligner().train(UNCLEAR[::-1]))
    write("gold", [" ".join(f"{i}-{j}" for i, j in links) for links in wanted])
    cli("align -i corpus --fit-rule gold --save b.pt")
    assert "3-3" not in cli("align -m b.pt -i -", "le chat dort . ||| the cat sleeps .").out


@pytest.mark.parametrize(
    ("flags", "lines", "message"),
    [
        ("--known-links f", ["", "0-9"], "f, pair 2: the link 0-9 is outside"),
        ("--known-links f", ["1 1 1 S"], "f, line 1: expected links such as 0-1"),
        ("--known-links f", ["0-0"] * 3, "f: has links for 3 pairs, but the corpus has 2"),
        ("--known-links f --raw", ["0-0"], "needs tokenised text"),
        ("--fit-rule f", ["0?0", "0?1"], "f: has no sure link"),
        ("--fit-rule f --fast", ["0-0"], "which is turned off"),
        ("--dictionary f --dictionary-weights 3", ["a\tx\t1", "b\ty\tmany"], "f, line 2: expected a weight"),
        ("--dictionary f --dictionary-weights 3", ["a\tx\t1,000"], "f, line 1: expected a weight"),
        ("--dictionary f --dictionary-weights 3", ["a\tx\t2,5", "b\ty\t1.200"], "f, line 2: expected a weight"),
        ("--dictionary-weights 3", [], "goes with --dictionary"),
        ("--encoder-pairs 3", [], "goes with --encoder"),
    ],
)
def test_the_command_refuses_a_bad_file(cli, flags, lines, message):
    write("corpus", ["a b ||| x y", "c ||| x y z"])
    write("f", lines)
    assert message in cli(f"align -i corpus -o out {flags}", fails=True).err
    assert not Path("out").exists()
