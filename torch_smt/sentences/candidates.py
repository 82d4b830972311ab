"""Finds the few passages that are worth aligning with each passage, without comparing each with every other.

A passage is a sparse row of features, and the product of the two sides' rows says how much each pair shares. A common
feature would pair nearly all passages, so a src passage only uses its rarest ones, and the work stays linear.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.sentences.comparison import Knowledge
from torch_smt.sentences.passages import Passages
from torch_smt.sentences.word_evidence import WordEvidence
from torch_smt.tensors.groups import best_in_groups, hash_columns, number_groups
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, offsets_of, spread, steps_of

_PRODUCTS_PER_PASSAGE = 3000
_PRODUCTS_PER_STEP = 2**21

# A vector's sketches: each says on which side of some random planes it lies, and like vectors share a few.
_SKETCHES = 24
_PLANES_PER_SKETCH = 12
_SKETCH_WEIGHT = 2.0

# Passages of like size, of which those are taken whose long and short sentences lie in the same places.
_SIZE_WINDOW = 32
_PROFILE_SLICES = 48


class _Features(NamedTuple):
    """The entries of a sparse matrix [passages, features]. All fields are [entries]."""

    passage: Tensor
    feature: Tensor
    weight: Tensor


def _joined(first: _Features, second: _Features) -> _Features:
    return _Features(*map(torch.cat, zip(first, second)))


def _token_owners(passages: Passages) -> Tensor:
    return passages.owners.repeat_interleave(passages.stems.lengths)


def _held(owners: Tensor, features: Tensor, weight: float) -> _Features:
    """Returns one entry for each distinct feature of each passage."""
    passage, feature = split_keys(pair_keys(owners, features).unique())
    return _Features(passage, feature, torch.full_like(passage, weight, dtype=torch.float32))


def _expected_stems(evidence: WordEvidence, src: Passages) -> _Features:
    """Returns the tgt stems that each src passage calls for, by what each would gain under Model 1."""
    owners = _token_owners(src)
    partners = evidence.partners.select(src.stems.values.long())
    ratios = evidence.partners.with_values(evidence.ratios).select(src.stems.values.long())
    sums = SparseTable.summed(pair_keys(owners.repeat_interleave(partners.lengths), partners.values), ratios.values)
    passage, stem = split_keys(sums.keys)
    return _Features(passage, stem, (sums.values / (owners.bincount()[passage] + 1)).log1p())


def _sketches(passages: Passages, vectors: Tensor, weight: float) -> _Features:
    """Returns features below 0, so that they never meet a stem."""
    generator = torch.Generator().manual_seed(0)
    planes = torch.randn(vectors.shape[1], _SKETCHES * _PLANES_PER_SKETCH, generator=generator).to(vectors)
    sides = (vectors @ planes > 0).view(len(vectors), _SKETCHES, _PLANES_PER_SKETCH)
    codes = (sides << torch.arange(_PLANES_PER_SKETCH, device=vectors.device)).sum(2)  # [sentences, sketches]
    codes += torch.arange(_SKETCHES, device=vectors.device) << _PLANES_PER_SKETCH
    held = _held(passages.owners.repeat_interleave(_SKETCHES), codes.flatten(), weight)
    return held._replace(feature=-1 - held.feature)


def _product(src: _Features, tgt: _Features, src_count: int) -> SparseTable:
    """Returns the entries of src @ tgt.T, with each src passage's commoner features left out."""
    # 1. Index the tgt passages by feature.
    numbers, feature_count = number_groups(torch.cat([src.feature, tgt.feature]))
    src_feature, tgt_feature = numbers.long().split([len(src.feature), len(tgt.feature)])
    by_feature = tgt_feature.argsort(stable=True)
    holders = Ragged.from_lengths(tgt.passage[by_feature], tgt_feature.bincount(minlength=feature_count))
    holder_weights = holders.with_values(tgt.weight[by_feature])

    # 2. Each src passage takes the features that tell most for the products that they cost, as far as it can afford.
    costs = holders.lengths[src_feature]
    order = best_in_groups(src.passage, src.weight * (costs > 0) / costs.clamp(min=1), len(costs), above=0)
    owners = src.passage[order]
    running_costs = offsets_of(costs[order])  # [entries + 1]
    first_entries = offsets_of(owners.bincount(minlength=src_count))  # [src passages + 1]
    spent = running_costs[1:] - running_costs[first_entries[owners]]  # by each entry's passage, up to that entry
    kept = order[spent <= _PRODUCTS_PER_PASSAGE]

    # 3. Multiply, a bounded number of products at a time.
    parts = [SparseTable.empty(src.passage.device)]
    for step in steps_of(costs[kept], _PRODUCTS_PER_STEP):
        entries = kept[step]
        partners = holders.select(src_feature[entries])
        weights = holder_weights.select(src_feature[entries]).values
        entry = entries.repeat_interleave(partners.lengths)
        parts.append(SparseTable.summed(pair_keys(src.passage[entry], partners.values), src.weight[entry] * weights))
    keys = torch.cat([part.keys for part in parts])
    return SparseTable.summed(keys, torch.cat([part.values for part in parts]))


def _best_of_each(keys: Tensor, scores: Tensor, count: int) -> Tensor:
    """Returns the keys of each src passage's best pairs, and of each tgt passage's."""
    return torch.cat([keys[best_in_groups(passages, scores, count)] for passages in split_keys(keys)]).unique()


def by_content(
    knowledge: Knowledge, src: Passages, tgt: Passages, count: int, groups: tuple[Tensor, Tensor] | None = None
) -> Tensor:
    """Returns `pair_keys` for the `count` passages with which each passage shares most words, or vectors.

    Args:
        groups: [src passages] and [tgt passages] numbers. Only passages of one group are paired.
    """
    evidence = knowledge.lexicon.evidence(src.stems, tgt.stems)
    src_features = _expected_stems(evidence.tgt_given_src, src)
    tgt_features = _held(_token_owners(tgt), tgt.stems.values, 1.0)
    if src.vectors is not None and tgt.vectors is not None:
        src_features = _joined(src_features, _sketches(src, src.vectors, _SKETCH_WEIGHT * knowledge.match))
        tgt_features = _joined(tgt_features, _sketches(tgt, tgt.vectors, 1.0))
    if groups:
        src_groups, tgt_groups = groups[0][src_features.passage], groups[1][tgt_features.passage]
        src_features = src_features._replace(feature=hash_columns(src_groups, src_features.feature))
        tgt_features = tgt_features._replace(feature=hash_columns(tgt_groups, tgt_features.feature))

    product = _product(src_features, tgt_features, len(src))
    src_passage, tgt_passage = split_keys(product.keys)
    sizes = src.characters[src_passage] * tgt.characters[tgt_passage]  # long passages share more by chance
    return _best_of_each(product.keys, product.values / sizes.sqrt(), count)


def _profiles(passages: Passages) -> Tensor:
    """Returns [passages, slices] how long the sentences are in each part of a passage, centred and of norm 1."""
    logs = passages.lengths.double().log()
    totals = torch.cat([logs.new_zeros(1), logs.cumsum(0)])
    shares = torch.linspace(0, 1, _PROFILE_SLICES + 1, dtype=torch.float64, device=passages.device)
    places = passages.borders[:-1, None] + passages.sizes[:, None] * shares  # in sentences, with fractions
    whole = places.long().clamp(max=len(logs) - 1)
    slices = (totals[whole] + (places - whole) * logs[whole]).diff(dim=1)
    return torch.nn.functional.normalize(slices - slices.mean(1, keepdim=True), dim=1).float()


def _nearest(src_values: Tensor, tgt_values: Tensor) -> Tensor:
    """Returns `pair_keys` for a window of the tgt passages whose values are nearest to each src passage's."""
    ordered, order = tgt_values.sort()
    width = min(2 * _SIZE_WINDOW, len(order))
    starts = (torch.searchsorted(ordered, src_values) - _SIZE_WINDOW).clamp(0, len(order) - width)
    src_passage, place = spread(torch.full_like(starts, width))
    return pair_keys(src_passage, order[starts[src_passage] + place])


def by_form(knowledge: Knowledge, src: Passages, tgt: Passages, count: int) -> Tensor:
    """Returns `pair_keys` for the `count` passages whose lengths are most like each passage's. It needs no word."""
    # 1. Take the passages that are nearest in characters, and those that are nearest in sentences. Many have the same
    # number of sentences, so a fraction below 1 puts those in the order of their characters.
    src_characters = src.characters.double() * knowledge.bead_model.ratio
    tgt_characters = tgt.characters.double()
    by_characters = _nearest(src_characters, tgt_characters)
    by_sentences = _nearest(src.sizes - 1 / src_characters.add(1), tgt.sizes - 1 / tgt_characters.add(1))
    keys = torch.cat([by_characters, by_sentences]).unique()

    # 2. Rank those pairs by the correlation of their profiles, less how much their sizes differ.
    src_profiles, tgt_profiles = _profiles(src), _profiles(tgt)
    likeness = []
    for step in keys.split(_PRODUCTS_PER_STEP // _PROFILE_SLICES):
        src_passage, tgt_passage = split_keys(step)
        size_gap = (src_characters[src_passage] / tgt_characters[tgt_passage]).log().abs().float()
        likeness.append((src_profiles[src_passage] * tgt_profiles[tgt_passage]).sum(1) - size_gap)
    return _best_of_each(keys, torch.cat(likeness), count)
