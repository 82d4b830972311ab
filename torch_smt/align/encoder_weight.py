"""How far an encoder is to be believed, judged by the corpus itself.

The aligner is sure of some links without any encoder. One that knows both languages finds about nine in ten of those,
and one that does not finds about two. Punctuation and words of like spelling do not count, since every encoder
finds them.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_smt.align.estimates import LEAST_SIMILARITY
from torch_smt.align.links import Links, Texts
from torch_smt.align.priors import FULL_WEIGHT, MATCH, Priors, with_own_words
from torch_smt.align.settings import MAX_LENGTH
from torch_smt.align.spelling import Spelling, similarity
from torch_smt.tensors.lookup import pair_keys, split_keys

_MOST_PAIRS = 1000
_SURE = 0.9
_LEAST_MATCH = 0.3
"""The encoder has found a link if its match passes this."""
_USUAL_SHARE = 0.9
_POWER = 1.5
"""On dev sets with all, half or none of one side's words in cipher, this gave about the best weights."""
_LINKS_ASSUMED = 10
"""So many made-up links speak for the weight expected. In a corpus of a few pairs they decide."""


def _are_telling(links: Links, texts: Texts) -> Tensor:
    """Returns [links], true where it takes a knowledge of the languages to find the link."""
    src_words, tgt_words = (text.lines.values[tokens].long() for text, tokens in zip(texts, split_keys(links.keys)))
    src, tgt = (Spelling.of(text.words, torch.device("cpu")) for text in texts)
    are_unlike = similarity(src, tgt, pair_keys(src_words, tgt_words)) < LEAST_SIMILARITY
    return are_unlike & ~(src.is_punctuation[src_words] | tgt.is_punctuation[tgt_words])


def estimate_weight(
    link: Callable[[Texts], Links], texts: Texts, priors: Priors, pairs: int, expected: float = FULL_WEIGHT
) -> float:
    """Returns a weight up to `FULL_WEIGHT`.

    Args:
        link: links some lines with no prior, and returns the links on the host.
        pairs: the encoder has read so many of the first lines.
        expected: the weight to keep if the texts say little.
    """
    # 1. An evenly spread sample of the pairs that can be linked whole.
    lengths = torch.stack([text.lines.lengths[:pairs] for text in texts])
    rows = ((lengths > 0) & (lengths <= MAX_LENGTH)).all(0).nonzero()[:, 0]
    if not len(rows):
        return expected
    rows = rows[:: -(-len(rows) // _MOST_PAIRS)]
    sample = with_own_words(texts[0].select(rows)), with_own_words(texts[1].select(rows))

    # 2. Its telling sure links, and which of them the encoder finds.
    links = link(sample).above(_SURE)
    keys = links.keys[_are_telling(links, sample)]
    found = int((priors.select(rows).similarities_at(keys)[:, MATCH] > _LEAST_MATCH).sum())

    # 3. The share found, leaving out what a guess would find. In a short pair that is much.
    lines = torch.searchsorted(sample[0].lines.offsets, split_keys(keys)[0], right=True) - 1
    by_chance = float((1 / lengths.amax(0)[rows][lines]).sum())
    expected_share = _USUAL_SHARE * (expected / FULL_WEIGHT) ** (1 / _POWER)
    share = (found - by_chance + _LINKS_ASSUMED * expected_share) / (len(keys) - by_chance + _LINKS_ASSUMED)
    return FULL_WEIGHT * min(max(share / _USUAL_SHARE, 0.0), 1.0) ** _POWER
