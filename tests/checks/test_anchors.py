"""Which words are learned as a name's partners, from given links."""

import torch

from torch_smt.checks.anchors import Anchors
from torch_smt.checks.evidence import Evidence, Side
from torch_smt.tensors.ragged import Ragged

FILLER = [("uno dos", "the little dog was running home", [(0, 2), (1, 4)])] * 100


def side_of(lines):
    tokens = sorted({token for line in lines for token in line.split()})
    return Side.of(tokens, Ragged.from_lists([[tokens.index(token) for token in line.split()] for line in lines]))


def learned(pairs):
    """Each pair is a src line, a tgt line and their links."""
    src_lines, tgt_lines, links = zip(*pairs, *FILLER)
    src = side_of(src_lines)
    tgt = side_of(tgt_lines)
    places = [
        (int(src.text.offsets[pair]) + src_place, int(tgt.text.offsets[pair]) + tgt_place)
        for pair in range(len(links))
        for src_place, tgt_place in links[pair]
    ]
    return Anchors.learn(Evidence(src, tgt, *torch.tensor(places).T))


def partners_of_god(pairs):
    return {src_word for src_word, tgt_word in learned(pairs).partners if tgt_word == "god"}


def test_a_word_that_is_often_left_unlinked_is_still_a_partner():
    linked = [("kami", "they praise God", [(0, 2)])] * 8
    unlinked = [("kami", "they praise God", [])] * 12
    assert partners_of_god(linked + unlinked) == {"kami"}


def test_a_word_that_is_hardly_ever_linked_is_no_partner():
    name = [("kami", "they praise God", [(0, 2)])] * 30
    particle = [("wa", "they praise God", [(0, 2)])] * 2 + [("wa", "they praise them", [])] * 30
    assert partners_of_god(name + particle) == {"kami"}


def test_a_name_with_an_affix_is_a_partner_though_mostly_linked_to_the_affix():
    name = [("kami", "they praise God", [(0, 2)])] * 30
    others = []
    for word in ("kamikara", "sorakara"):
        others += [(word, "they come from God", [(0, 2)])] * 8
        others += [(word, "they come from God", [(0, 3)])] * 2
    assert partners_of_god(name + others) == {"kami", "kamikara"}


def test_a_word_that_is_a_number_only_now_and_then_need_not_become_one():
    months = [("may", "5 gatsu", [(0, 0)])] * 6 + [("march", "3 gatsu", [(0, 0)])] * 6
    verb = [("you may go", "ittemo ii", [(2, 0)])] * 24
    anchors = learned(months + verb)
    assert ("may", "5") in anchors.partners
    assert set(anchors.src) == {"march"}
