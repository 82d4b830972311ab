import random

import pytest

import torch_smt as smt
from tests.sentences.made_up import SRC_WORDS, TGT_WORDS, sentence_pairs


def aligned(pairs, order, **options):
    """Aligns the src in its own order with the tgt in another, and checks that the beads hold each line in order."""
    (document,) = smt.align_documents([([src for src, _ in pairs], [pairs[n][1] for n in order])], **options)
    assert [line for bead in document.beads for line in bead.src] == list(range(len(pairs)))
    assert [line for bead in document.beads for line in bead.tgt] == list(range(len(order)))
    return document


def test_moved_passages_are_paired_and_are_gaps_among_the_beads(device):
    pairs = sentence_pairs(90, random.Random(0))
    order = list(range(90))
    for passage, place in [([10], 70), ([30, 31], 2), ([60, 61, 62, 63, 64], 45)]:
        order = [number for number in order if number not in passage]
        order[place:place] = passage
    document = aligned(pairs, order, device=device)
    assert [pair[:2] for pair in document.pairs()] == pairs
    moved = [line for bead in document.moved for line in bead.src]
    assert moved == [10, 30, 31, 60, 61, 62, 63, 64]
    assert [bead.src.start for bead in document.beads if not bead.tgt] == moved


@pytest.mark.parametrize("size", [10, 100])
def test_sections_in_any_order(size):
    rng = random.Random(1)
    pairs = sentence_pairs(400, rng)
    sections = [range(start, start + size) for start in range(0, 400, size)]
    rng.shuffle(sections)
    order = [number for section in sections for number in section]
    document = aligned(pairs, order, dictionary=zip(SRC_WORDS[:20], TGT_WORDS))
    found = {pair[:2] for pair in document.pairs()}
    assert len(found & set(pairs)) >= 0.95 * len(pairs)
    assert len(found - set(pairs)) <= 4


def test_what_one_side_drops_is_not_paired_with_what_the_other_adds():
    rng = random.Random(2)
    pairs = sentence_pairs(200, rng)
    src = [src for number, (src, _) in enumerate(pairs) if number % 40 >= 4]
    tgt = [tgt for number, (_, tgt) in enumerate(pairs) if number % 40 < 20 or number % 40 >= 24]
    (document,) = smt.align_documents([(src, tgt)])
    assert document.moved == []
    assert {pair[:2] for pair in document.pairs()} <= set(pairs)


def test_a_moved_bead_counts_lines_with_the_paragraph_marks():
    pairs = sentence_pairs(80, random.Random(3))
    src = [line for text, _ in pairs for line in (text, "")]
    tgt = [line for _, text in pairs[3:] + pairs[:3] for line in (text, "<p>")]
    (document,) = smt.align_documents([(src, tgt)])
    assert [(bead.src.start, bead.tgt.start) for bead in document.moved] == [(0, 154), (2, 156), (4, 158)]
