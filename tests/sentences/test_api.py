import random

import pytest
from hypothesis import given, settings, strategies as st

import torch_smt as smt
from tests.sentences.made_up import TGT_WORDS, sentence_pairs
from torch_smt.metrics.beads import read_beads, score_beads
from torch_smt.sentences import band_search
from torch_smt.sentences.settings import METHODS

SAMPLE = list(smt.sample_bitext())


def long_pairs(count, seed=0, sample=SAMPLE):
    """Sentences of varied length, made by joining those of the sample."""
    rng = random.Random(seed)
    return [tuple(map(" ".join, zip(*rng.sample(sample, rng.randint(1, 6))))) for _ in range(count)]


def found_pairs(document):
    return {(src, tgt) for src, tgt, _ in document.pairs()}


def sizes(document):
    return [(len(bead.src), len(bead.tgt)) for bead in document.beads]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_deleted_block_is_found(method, device):
    pairs = long_pairs(260)
    kept = pairs[:100] + pairs[125:]
    (document,) = smt.align_documents([([s for s, _ in pairs], [t for _, t in kept])], method=method, device=device)
    assert len(found_pairs(document) ^ set(kept)) <= {"default": 0, "moore": 6, "length": 40}[method]


@pytest.mark.slow
def test_a_gap_far_longer_than_the_band():
    pairs = long_pairs(1500)
    kept = pairs[:300] + pairs[900:]
    (document,) = smt.align_documents([([s for s, _ in kept], [t for _, t in pairs])], device="cpu")
    assert len(found_pairs(document) ^ set(kept)) <= 2


def test_large_beads_in_documents_that_share_a_model(device):
    shapes, rng, documents = (
        [(1, 1), (1, 3), (1, 1), (4, 1), (1, 1), (2, 1), (1, 1), (1, 4), (3, 1)],
        random.Random(1),
        [],
    )
    for _ in range(20):
        src, tgt = [], []
        for a, b in shapes:
            french, english = zip(*rng.sample(SAMPLE, max(a, b, 2)))
            src += french if a > 1 else [" ".join(french)]
            tgt += english if b > 1 else [" ".join(english)]
        documents.append((src, tgt))
    assert sum(sizes(document) == shapes for document in smt.align_documents(documents, device=device)) >= 16


def test_unrelated_documents_get_a_warning_and_no_pairs(caplog):
    related = [s for s, _ in SAMPLE[:100]], [t for _, t in SAMPLE[:100]]
    unrelated = [s for s, _ in long_pairs(60, 1, SAMPLE[:130])], [t for _, t in long_pairs(60, 2, SAMPLE[130:])]
    documents = smt.align_documents([related, unrelated])
    assert len(found_pairs(documents[0])) > 90 and len(found_pairs(documents[1])) < 6
    assert "document pair 2: little shows" in caplog.text and "document pair 1" not in caplog.text


@pytest.mark.parametrize("seed", range(3))
def test_short_documents_pair_up_only_if_they_are_translations(seed):
    src, tgt = zip(*long_pairs(16, seed, SAMPLE[:130]))
    _, unrelated = zip(*long_pairs(16, seed + 3, SAMPLE[130:]))
    assert found_pairs(smt.align_documents([(src, tgt)])[0]) == set(zip(src, tgt))
    assert not found_pairs(smt.align_documents([(src, unrelated)])[0])


@pytest.mark.parametrize("size", [8, 10, 14])
def test_lengths_alone_pair_nothing(size):
    """Each sentence has a partner of just its length, which says something else."""
    src = [src for src, _ in sentence_pairs(size, random.Random(size))]
    rng = random.Random(0)
    tgt = [" ".join(rng.choices(TGT_WORDS, k=len(line.split()))) for line in src]
    assert not found_pairs(smt.align_documents([(src, tgt)])[0])


@pytest.mark.parametrize("numbered", ["{}\t{}", "{}. {}", "{:>6}  {}", "[{}] {}"])
def test_line_numbers_change_no_bead(numbered):
    pairs = long_pairs(40)
    src, tgt = [src for src, _ in pairs], ["", *(tgt for _, tgt in pairs[:10] + pairs[13:])]
    with_numbers = [[numbered.format(*line) for line in enumerate(side, 1)] for side in (src, tgt)]
    assert smt.align_documents([with_numbers]) == smt.align_documents([(src, tgt)])


def test_numbers_that_do_not_count_the_lines_stay():
    years = [f"{1900 + 7 * n} was a year." for n in range(20)]
    steps = ["1. Open the lid", "2. Remove the filter", "3. Rinse it"]
    assert [document.src for document in smt.align_documents([(years, years), (steps, steps)])] == [years, steps]


def test_one_side_may_cut_its_sentences_far_shorter():
    rng = random.Random(0)
    groups = [sentence_pairs(rng.choice([1, 1, 1, 2, 2, 3, 5, 6]), rng) for _ in range(120)]
    src = [" ".join(src for src, _ in group) for group in groups]
    (document,) = smt.align_documents([(src, [tgt for group in groups for _, tgt in group])])
    assert sizes(document) == [(1, len(group)) for group in groups]


def test_a_short_excerpt_is_found_in_a_long_document():
    pairs = long_pairs(200)
    excerpt = pairs[90:98]
    (document,) = smt.align_documents([([src for src, _ in pairs], [tgt for _, tgt in excerpt])])
    assert [list(bead.src) for bead in document.beads if bead.tgt] == [[line] for line in range(90, 98)]
    assert len(found_pairs(document)) >= 7


@pytest.mark.slow
def test_unrelated_documents_are_not_searched_in_full(monkeypatch):
    band_sizes = []
    search = band_search.search

    def counted_search(band, *arguments):
        band_sizes.append(len(band))
        return search(band, *arguments)

    monkeypatch.setattr(band_search, "search", counted_search)
    rng = random.Random(0)
    src, tgt = (
        [" ".join("".join(rng.choices(letters, k=4)) for _ in range(rng.randint(3, 30))) for _ in range(600)]
        for letters in ("aeilmn", "oprstu")
    )
    smt.align_documents([(src, tgt)], device="cpu")
    assert max(band_sizes) < 600 * 600 / 2


def test_a_dictionary_or_an_aligner_tells_what_lengths_cannot():
    words = [("chien", "dog"), ("chat", "cat"), ("pain", "bread"), ("lait", "milk"), ("gare", "station")]
    pair = [f"Voici {src:-<8}" for src, _ in words], [f"Here, {tgt:-<8}" for _, tgt in words if tgt != "cat"]
    aligner = smt.Aligner(raw=True)
    aligner.train(SAMPLE)
    sure = [
        smt.align_documents([pair], **help)[0].beads[-3] for help in ({}, {"dictionary": words}, {"aligner": aligner})
    ]
    assert [(bead.src, bead.tgt) for bead in sure[1:]] == [(range(2, 3), range(1, 2))] * 2
    assert min(bead.probability for bead in sure[1:]) > sure[0].probability + 0.1


def test_paragraph_marks_settle_a_tie():
    french, english = ([line for pair in SAMPLE[:30] for line in (pair[side], "")] for side in (0, 1))
    long, short = "xxxx " * 12 + ".", "yy ."
    for src, expected in [([long, short, "<p>", long], (2, 1)), ([long, "", short, long], (1, 1))]:
        (document,) = smt.align_documents([([*french, *src], [*english, "zzzz " * 12 + ".", "", "zzzz " * 12 + "."])])
        assert sizes(document)[90] == expected


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(*[st.lists(st.sampled_from(["", "<p>", "a", "Un chat 7.", "?", "猫 " * 300]), max_size=9)] * 2),
        max_size=3,
    )
)
def test_every_line_is_in_one_bead_in_order(method, pairs):
    for (src, tgt), document in zip(pairs, smt.align_documents(pairs, method=method, device="cpu"), strict=True):
        assert [n for bead in document.beads for n in bead.src] == list(range(len(src)))
        assert [n for bead in document.beads for n in bead.tgt] == list(range(len(tgt)))
        assert all(0 <= bead.probability <= 1 for bead in document.beads)


def test_single_sentences_pair_up():
    assert list(smt.align_documents([(["Le chat dort."], ["The cat sleeps."])])[0].pairs(0.9))


def test_running_text_is_split_without_loss():
    text = ["Dr. Smith is here. He is", "old, e.g. 3.5 times my age! Is he?", "", "", "Yes. " * 900]
    found = smt.split_sentences(text)
    assert found[:5] == ["Dr. Smith is here.", "He is old, e.g. 3.5 times my age!", "Is he?", "", "Yes."]
    assert " ".join(found).split() == " ".join(text).split()


def test_real_documents_are_aligned_well(shared_data):
    src, tgt, gold = (shared_data / "sentences" / "textberg" / f"dev.{ending}" for ending in ("de", "fr", "gold"))
    (document,) = smt.align_documents([(smt.read_lines(src), smt.read_lines(tgt))])
    assert score_beads([[(bead.src, bead.tgt) for bead in document.beads]], [read_beads(gold)]).f1 > 88


def test_a_chinese_chapter_is_aligned_alone(shared_data):
    src, tgt, gold = (shared_data / "sentences" / "mac" / f"dev2.{ending}" for ending in ("zh", "en", "gold"))
    (document,) = smt.align_documents([(smt.read_lines(src), smt.read_lines(tgt))])
    assert score_beads([[(bead.src, bead.tgt) for bead in document.beads]], [read_beads(gold)]).f1 > 78


@pytest.mark.parametrize(("language", "size"), [("chr", 60), ("lug", 500)])
def test_a_lucky_run_in_unrelated_real_text_is_not_trusted(shared_data, language, size):
    folder = shared_data / "raw" / "published" / language
    src, tgt = (smt.read_lines(folder / f"train.{code}.gz") for code in (language, "en"))
    assert not found_pairs(smt.align_documents([(src[:size], tgt[3000 : 3000 + size])])[0])
