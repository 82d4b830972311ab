"""A cost for each word that the src calls for and the translation lacks."""

from functools import reduce

import torch
from numpy import ndarray
from torch import Tensor

from torch_smt.decode.demands import DEMANDS, Demands
from torch_smt.decode.features import Context, ContextFeature
from torch_smt.decode.options import Options
from torch_smt.phrases.expected_words import GROUPS
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.late import late_kernel
from torch_smt.tensors.groups import hash_columns, is_winner
from torch_smt.tensors.lookup import SparseTable, pair_keys
from torch_smt.text.vocabulary import known_ids


class MissingWords(ContextFeature):
    """Sums the costs of the groups of expected tgt words of which the translation has none."""

    name = "missing"
    initial_weights = (-0.9,)

    def __init__(self, table: PhraseTable) -> None:
        self.table = table

    def bind(self, options: Options) -> Context:
        expected, costs = self.table.expected_words
        words = known_ids(options.source.words, len(expected))
        groups = expected[words].flatten(1, 2).long()  # [sentences, src × GROUPS, alternatives]
        costs = costs[words].flatten(1)  # [sentences, src × GROUPS], 0 where there is no group
        places = ((costs > 0).cumsum(1) - 1) % DEMANDS
        meets, own = _groups_met(options, groups, (costs > 0).long() << places)
        return Demands(options, costs.new_zeros(len(words), DEMANDS).scatter_add_(1, places, costs), meets, own)


def _groups_met(options: Options, groups: Tensor, bits: Tensor) -> tuple[Tensor, Tensor]:
    """Returns [options] twice: the bits of the groups that each meets, and of those that its own src words call for.

    `groups` [sentences, groups, alternatives] has tgt words, and `bits` [sentences, groups] each group's bit.
    """
    bits_by_token = bits.view(-1, GROUPS).sum(1)
    if uses_kernels(bits.device):
        meets = torch.empty_like(options.start)
        own = torch.empty_like(options.start)
        order = options.sentence.argsort(stable=True)
        bits_by_word = bits.new_zeros(int(groups.max()) + 1)
        _find_groups_met(*arrays(groups, bits, order, options.sentence, options.words, bits_by_word, meets))
        _find_own_groups(*arrays(bits_by_token, options.cells, options.cover, meets, own))
        return meets, own
    sentence, group, alternative = groups.nonzero().T
    keys, key_number = pair_keys(sentence, groups[sentence, group, alternative]).unique(return_inverse=True)
    group_bits = bits[sentence, group]
    is_distinct = is_winner(hash_columns(key_number, group_bits), torch.zeros_like(key_number))
    by_word = SparseTable(keys, torch.zeros_like(keys).index_add_(0, key_number, group_bits * is_distinct))
    meets = reduce(torch.bitwise_or, by_word.get(options.sentence[:, None], options.words).T)
    places, covered = options.covered
    return meets, meets & reduce(torch.bitwise_or, (bits_by_token[places] * covered).T)


@late_kernel
def _find_groups_met(
    groups: ndarray,
    bits: ndarray,
    order: ndarray,
    sentences: ndarray,
    words: ndarray,
    bits_by_word: ndarray,
    meets: ndarray,
) -> None:
    """`order` takes the options sentence by sentence. `bits_by_word` starts as zeros, and serves each in turn."""
    done = 0
    for sentence in range(len(groups)):
        for group in range(groups.shape[1]):
            for word in groups[sentence, group]:
                bits_by_word[word] |= bits[sentence, group]
        while done < len(order) and sentences[order[done]] == sentence:
            option = order[done]
            meets[option] = 0
            for word in words[option]:
                if 0 < word < len(bits_by_word):
                    meets[option] |= bits_by_word[word]
            done += 1
        for group in range(groups.shape[1]):
            for word in groups[sentence, group]:
                bits_by_word[word] = 0


@late_kernel
def _find_own_groups(bits_by_token: ndarray, cells: ndarray, covers: ndarray, meets: ndarray, own: ndarray) -> None:
    for option in range(len(cells)):
        own[option] = 0
        step = 0
        while meets[option] and covers[option] >> step:
            if (covers[option] >> step) & 1:
                own[option] |= bits_by_token[cells[option] + step] & meets[option]
            step += 1
