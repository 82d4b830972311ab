"""The remembered pairs whose src is most like a sentence, which draw the search to their wording.

This part stores whole sentences. So a system has it only where its memory is on, or the user asks for it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import torch
from rapidfuzz.distance import Indel
from rapidfuzz.process import cpdist
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.features import Feature
from torch_smt.decode.options import Options
from torch_smt.phrases.table import MAX_PHRASE_LENGTH, longer_keys
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import uses_kernels
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.part import Material, Part, Update
from torch_smt.systems.settings import TrainSettings
from torch_smt.tensors.groups import rank_in_groups
from torch_smt.tensors.lookup import KeyIndex, SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, offsets_of, spread

_PAIRS_PER_WORD = 60
_CANDIDATES = 12
_MATCHES = 3
_UNLIKE = 0.25
"""A match that is no more alike than this counts for nothing."""
_RECENCY = 1e-9
_ROW_SALT = 0x2545F4914F6CDD1D
_CODE_POINTS = 0x110000


def _as_strings(rows: Ragged) -> np.ndarray:
    """Returns a string for each row, with a character for each word. That is what rapidfuzz compares fastest."""
    characters = (rows.values.long() % _CODE_POINTS).cpu().numpy().astype("<u4")
    text = characters.tobytes().decode("utf-32-le", "surrogatepass")
    return np.array([text[start:end] for start, end in pairwise(rows.offsets.tolist())], dtype=object)


@dataclass(frozen=True, eq=False)
class RememberedPairs:
    src: Ragged
    tgt: Ragged

    @cached_property
    def _postings(self) -> Ragged:
        """For each src word, the pairs that have it. The last row is empty, and serves unknown words."""
        pair_of_token, _ = spread(self.src.lengths)
        words, pairs = split_keys(pair_keys(self.src.values, pair_of_token).unique())
        return Ragged(pairs, offsets_of(pad(torch.bincount(words), (0, 1))))

    @cached_property
    def _src_strings(self) -> np.ndarray:
        return _as_strings(self.src)

    def nearest(self, words: Tensor) -> tuple[Tensor, Tensor]:
        """Returns [sentences, matches] pairs, and their likeness from 0 to 1, for padded ids. Later pairs win ties."""
        postings = self._postings

        # 1. Each distinct word of a sentence votes for its latest pairs, by how rare it is.
        sentence, place = words.nonzero().T
        sentence, word = split_keys(pair_keys(sentence, words[sentence, place].clamp(max=len(postings) - 1)).unique())
        ends = postings.offsets[word + 1]
        counts = ends - postings.offsets[word]
        voter, back = spread(counts.clamp(max=_PAIRS_PER_WORD))
        rarity = (1 + len(self.src) / counts.clamp(min=1).float()).log().double()
        votes = SparseTable.summed(pair_keys(sentence[voter], postings.values[ends[voter] - 1 - back]), rarity[voter])

        # 2. The candidates are the pairs with most votes for the two sentences' length.
        sentence, pair = split_keys(votes.keys.flip(0))
        sizes = (words != 0).sum(1)[sentence] + self.src.offsets[pair + 1] - self.src.offsets[pair]
        order, rank = rank_in_groups(sentence, votes.values.flip(0) / sizes)
        order = order[rank < _CANDIDATES]
        rank = rank[rank < _CANDIDATES]
        sentence = sentence[order]
        pair = pair[order]

        # 3. The matches are the candidates that need the fewest words put in or taken out.
        queries = _as_strings(Ragged.from_mask(words, words != 0))[sentence.cpu().numpy()]
        alike = cpdist(queries, self._src_strings[pair.cpu().numpy()], scorer=Indel.normalized_similarity)
        pairs = words.new_zeros(len(words), _CANDIDATES).index_put_((sentence, rank), pair)
        likeness = torch.zeros_like(pairs, dtype=torch.float32)
        likeness[sentence, rank] = torch.from_numpy(alike).to(words.device)
        best = (likeness.double() + _RECENCY * pairs).topk(_MATCHES).indices
        return pairs.gather(1, best), likeness.gather(1, best)


def _ngram_keys(words: Tensor) -> Tensor:
    """Returns [rows, words, MAX_PHRASE_LENGTH] the keys of the n-grams from each place."""
    padded = pad(words.long(), (0, MAX_PHRASE_LENGTH))
    keys = [torch.zeros_like(words, dtype=torch.long)]
    for step in range(MAX_PHRASE_LENGTH):
        keys.append(longer_keys(keys[-1], padded[:, step : step + words.shape[1]]))
    return torch.stack(keys[1:], 2)


def _holds(keys: Tensor, rows: Tensor, asked: Tensor) -> Tensor:
    """Tells whether each of those `rows` of `keys` [rows, keys] has the key that is `asked`."""
    salts = torch.arange(len(keys), device=keys.device) * _ROW_SALT
    listed = (keys + salts[:, None]).flatten()
    if not uses_kernels(keys.device):  # the kernel's hash table needs no order
        listed = listed.sort().values
    return KeyIndex(listed).find(asked + salts.take(rows)) >= 0


class CloseMatches(Feature):
    """Counts, by each match's likeness: src words translated as it does, tgt words that it has, and those it lacks."""

    name = "close_matches"
    initial_weights = (0.8, 0.5, -0.8)

    def __init__(self, pairs: RememberedPairs) -> None:
        self.pairs = pairs

    def score(self, options: Options) -> Tensor:
        # 1. The matches of each sentence. `src` and `tgt` are [sentences × matches, words].
        matches, likeness = self.pairs.nearest(options.source.words)
        src = self.pairs.src.padded(matches.flatten())
        tgt = self.pairs.tgt.padded(matches.flatten())
        trust = ((likeness - _UNLIKE) / (1 - _UNLIKE)).clamp(min=0)[options.sentence]  # [options, matches]
        rows = options.sentence[:, None] * _MATCHES + torch.arange(_MATCHES, device=matches.device)

        # 2. Whether each match has the option's src phrase, and its tgt phrase: [options, matches].
        src_length = options.end - options.start
        src_keys = _ngram_keys(options.source.words)[options.sentence, options.start, src_length - 1]
        tgt_keys = torch.zeros_like(src_keys)
        for column in options.words.T[:MAX_PHRASE_LENGTH].contiguous():
            tgt_keys = torch.where(column != 0, longer_keys(tgt_keys, column), tgt_keys)
        has_src = _holds(_ngram_keys(src).flatten(1), rows, src_keys[:, None])
        has_tgt = _holds(_ngram_keys(tgt).flatten(1), rows, tgt_keys[:, None])

        # 3. How many of the option's tgt words the best match has.
        option, place = options.words.nonzero().T
        is_shared = _holds(tgt[::_MATCHES].long(), options.sentence.take(option), options.words[option, place])
        shared = torch.zeros_like(src_length).index_add_(0, option, is_shared.long())

        translated_alike = (trust * (has_src & has_tgt)).amax(1) * src_length
        departing = has_src[:, 0] * (options.length - shared)
        return torch.stack([translated_alike, trust[:, 0] * shared, trust[:, 0] * departing], 1)


class CloseMatchesPart(Part[RememberedPairs]):
    name = "close_matches"

    def train(self, links: LinkedCorpus, settings: TrainSettings, cache: FilePath | None) -> bool | None:
        if settings.close_matches is not None or settings.translation_memory == "auto":
            return settings.close_matches
        return settings.translation_memory == "on"

    def from_corpus(self, material: Material) -> RememberedPairs | None:
        """Of several corpora, only the heaviest are kept."""
        corpus = material.corpus
        if not (self.name in material.asked_for or corpus.lines.is_memory):
            return None
        pairs = corpus.used_pairs()
        if pairs.weights is not None:
            pairs = pairs.select((pairs.weights == pairs.weights.max()).nonzero()[:, 0])
        return RememberedPairs(pairs.src.to(corpus.device), pairs.tgt.to(corpus.device))

    def accepted(self, given: object, table: object) -> RememberedPairs:
        raise SmtError("close_matches must be True or False, and can only be switched on with the corpus at hand")

    def features(self, model: RememberedPairs) -> list[Feature]:
        return [CloseMatches(model)]

    def updated(self, model: RememberedPairs, update: Update) -> RememberedPairs:
        return RememberedPairs(Ragged.cat([model.src, update.src]), Ragged.cat([model.tgt, update.tgt]))

    def started(self, update: Update) -> RememberedPairs:
        """The memory keeps these sentences anyway."""
        return RememberedPairs(update.src, update.tgt)

    def summary(self, model: RememberedPairs) -> list[str]:
        return [f"close matches\t{len(model.src):,} pairs, stored as whole sentences"]

    def state(self, model: RememberedPairs) -> State:
        return {"src": [model.src.values, model.src.offsets], "tgt": [model.tgt.values, model.tgt.offsets]}

    def from_state(self, state: State, languages: LanguagePair) -> RememberedPairs:
        pairs = RememberedPairs(Ragged(*state["src"]), Ragged(*state["tgt"]))
        require(len(pairs.src) == len(pairs.tgt) > 0, "the remembered pairs do not fit together")
        return pairs


PARTS = [CloseMatchesPart()]
