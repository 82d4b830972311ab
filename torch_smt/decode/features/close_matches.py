"""The remembered pairs whose src is most like a sentence, as a feature that draws the search to their wording."""

from functools import cached_property
from itertools import pairwise

import numpy as np
import torch
from rapidfuzz.distance import Indel
from rapidfuzz.process import cpdist
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.decode.features.base import Feature
from torch_smt.decode.options import Options
from torch_smt.phrases.table import MAX_PHRASE_LENGTH, longer_keys
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import uses_kernels
from torch_smt.runtime.errors import require
from torch_smt.tensors.groups import rank_in_groups
from torch_smt.tensors.lookup import KeyIndex, SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, offsets_of, spread

_PAIRS_PER_WORD, _CANDIDATES, _MATCHES = 60, 12, 3
_UNLIKE = 0.25
_RECENCY, _ROW_SALT = 1e-9, 0x2545F4914F6CDD1D


def _as_strings(rows: Ragged) -> np.ndarray:
    """A character for each word, which is what rapidfuzz compares fastest."""
    text = (rows.values.long() % 0x110000).cpu().numpy().astype("<u4").tobytes().decode("utf-32-le", "surrogatepass")
    return np.array([text[start:end] for start, end in pairwise(rows.offsets.tolist())], dtype=object)


def _ngram_keys(words: Tensor) -> Tensor:
    """[rows, words, MAX_PHRASE_LENGTH] of the n-grams from each place."""
    padded, keys = pad(words.long(), (0, MAX_PHRASE_LENGTH)), [torch.zeros_like(words, dtype=torch.long)]
    for step in range(MAX_PHRASE_LENGTH):
        keys.append(longer_keys(keys[-1], padded[:, step : step + words.shape[1]]))
    return torch.stack(keys[1:], 2)


def _holds(keys: Tensor, rows: Tensor, asked: Tensor) -> Tensor:
    """Whether each of those `rows` of `keys` [rows, keys] has the one that is `asked`."""
    salts = torch.arange(len(keys), device=keys.device) * _ROW_SALT
    listed = (keys + salts[:, None]).flatten()
    return KeyIndex(listed if uses_kernels(keys.device) else listed.sort().values).find(asked + salts.take(rows)) >= 0


class CloseMatches(Feature):
    """By each match's likeness: src words that an option translates as it does, and tgt words that it has and lacks."""

    name = "close_matches"
    initial_weights = (0.8, 0.5, -0.8)

    def __init__(self, src: Ragged, tgt: Ragged) -> None:
        self.src, self.tgt = src, tgt

    @classmethod
    def of(cls, pairs: EncodedBitext, device: torch.device) -> "CloseMatches":
        """Of several corpora, only the heaviest are kept."""
        pairs = pairs if pairs.weights is None else pairs.select((pairs.weights == pairs.weights.max()).nonzero()[:, 0])
        return cls(pairs.src.to(device), pairs.tgt.to(device))

    def plus(self, src: Ragged, tgt: Ragged) -> "CloseMatches":
        return CloseMatches(Ragged.cat([self.src, src]), Ragged.cat([self.tgt, tgt]))

    @cached_property
    def _index(self) -> tuple[Ragged, np.ndarray]:
        """The pairs that have each word, and the src lines."""
        words, pairs = split_keys(pair_keys(self.src.values, spread(self.src.lengths)[0]).unique())
        return Ragged(pairs, offsets_of(pad(torch.bincount(words), (0, 1)))), _as_strings(self.src)

    def nearest(self, words: Tensor) -> tuple[Tensor, Tensor]:
        """[sentences, matches] for padded sentences: pairs, and their likeness from 0 to 1. Later pairs win ties."""
        (postings, strings), device = self._index, words.device
        sentence, place = words.nonzero().T
        sentence, word = split_keys(pair_keys(sentence, words[sentence, place].clamp(max=len(postings) - 1)).unique())
        ends = postings.offsets[word + 1]
        counts = ends - postings.offsets[word]
        token, back = spread(counts.clamp(max=_PAIRS_PER_WORD))
        rarity = (1 + len(self.src) / counts.clamp(min=1)).log().double()
        shared = SparseTable.summed(pair_keys(sentence[token], postings.values[ends[token] - 1 - back]), rarity[token])
        sentence, pair = (column.flip(0) for column in split_keys(shared.keys))
        lengths = (words != 0).sum(1)
        sizes = lengths[sentence] + self.src.offsets[pair + 1] - self.src.offsets[pair]
        order, rank = rank_in_groups(sentence, shared.values.flip(0) / sizes)
        order, rank = order[rank < _CANDIDATES], rank[rank < _CANDIDATES]
        sentence, pair, queries = sentence[order], pair[order], _as_strings(Ragged.from_mask(words, words != 0))
        alike = cpdist(queries[sentence.cpu().numpy()], strings[pair.cpu().numpy()], scorer=Indel.normalized_similarity)
        pairs = words.new_zeros(len(words), _CANDIDATES).index_put_((sentence, rank), pair)
        likeness = torch.zeros_like(pairs, dtype=torch.float32).index_put_(
            (sentence, rank), torch.from_numpy(alike).to(device)
        )
        best = (likeness.double() + _RECENCY * pairs).topk(_MATCHES).indices
        return pairs.gather(1, best), likeness.gather(1, best)

    def score(self, options: Options) -> Tensor:
        matches, likeness = self.nearest(options.source.words)
        weights = ((likeness - _UNLIKE) / (1 - _UNLIKE)).clamp(min=0)[options.sentence]
        rows = options.sentence[:, None] * _MATCHES + torch.arange(_MATCHES, device=matches.device)
        size, length = options.end - options.start, options.length
        src_keys = _ngram_keys(options.source.words)[options.sentence, options.start, size - 1]
        words, tgt_keys = options.words, torch.zeros_like(length)
        for column in words.T[:MAX_PHRASE_LENGTH].contiguous():
            tgt_keys = torch.where(column != 0, longer_keys(tgt_keys, column), tgt_keys)
        src, tgt = (side.padded(matches.flatten()) for side in (self.src, self.tgt))
        has_src, has_tgt = (
            _holds(_ngram_keys(side).flatten(1), rows, keys[:, None])
            for side, keys in ((src, src_keys), (tgt, tgt_keys))
        )
        row, place = words.nonzero().T
        is_kept = _holds(tgt[::_MATCHES].long(), options.sentence.take(row), words[row, place])
        kept = torch.zeros_like(length).index_add_(0, row, is_kept.long())
        same = (weights * (has_src & has_tgt)).amax(1) * size
        return torch.stack([same, weights[:, 0] * kept, weights[:, 0] * has_src[:, 0] * (options.length - kept)], 1)

    def state(self) -> State:
        return {"src": [self.src.values, self.src.offsets], "tgt": [self.tgt.values, self.tgt.offsets]}

    @classmethod
    def from_state(cls, state: State) -> "CloseMatches":
        feature = cls(Ragged(*state["src"]), Ragged(*state["tgt"]))
        require(len(feature.src) == len(feature.tgt) > 0, "the remembered pairs do not fit together")
        return feature
