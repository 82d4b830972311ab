"""What a word's letters say before any training: its stem, and which foreign words look like it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from anyascii import anyascii
from torch import Tensor

from torch_smt.runtime.device import uses_kernels
from torch_smt.tensors.groups import hash_columns
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged

STEM_LETTERS = 4
SHORTEST_COGNATE = 3
_LETTERS = 24
_SIGNATURE_BITS = 256
_PAIRS_PER_STEP = 2**18
_SOUNDS_ALIKE = {"ph": "f", "th": "t", "qu": "k", "x": "ks", "'": "", **dict(zip("cqyjwz", "kkiivs"))}
_DOUBLED = re.compile(r"([a-z])\1")


def by_sound(text: str) -> str:
    """Lower-case ASCII with one spelling for sounds that languages write differently."""
    for letters, sound in _SOUNDS_ALIKE.items():
        text = text.replace(letters, sound)
    return _DOUBLED.sub(r"\1", text)


def _letter_rows(text: str, width: int) -> Tensor:
    """[words, width] for ASCII words that each end in a zero byte."""
    letters = torch.from_numpy(np.frombuffer(text.encode(), np.uint8).copy())
    ends = (letters == 0).nonzero()[:, 0] + 1
    return Ragged(letters, torch.cat([ends.new_zeros(1), ends])).padded(width=width).long()


@dataclass(frozen=True)
class Spelling:
    """Words are lower-cased and transliterated first, so that neither accents nor scripts keep cognates apart."""

    stems: Tensor  # [words] the first letters, packed into a number
    signatures: Tensor  # uint8 [words, 32] the set of letter bigrams, hashed to bits
    bigrams: Tensor  # [words] the size of that set
    lengths: Tensor  # [words]
    is_punctuation: Tensor  # [words]

    @classmethod
    def of(cls, words: Sequence[str], device: torch.device) -> "Spelling":
        plain = [(word if word.isascii() else anyascii(word)).replace("\0", "") for word in words]
        text = "\0".join([*plain, ""]).lower()
        stems = (_letter_rows(text, STEM_LETTERS) << 7 * torch.arange(STEM_LETTERS)).sum(1)
        rows = torch.nn.functional.pad(_letter_rows(by_sound(text), _LETTERS), (1, 0))
        bigrams = rows[:, :-1] * 128 + rows[:, 1:]
        bit_of = (hash_columns(*[torch.arange(128**2)] * 2) >> 40) % _SIGNATURE_BITS
        bit_of[0] = _SIGNATURE_BITS  # past the word's end
        bits = torch.zeros(len(words), _SIGNATURE_BITS + 1, dtype=torch.bool).scatter_(1, bit_of.take(bigrams), True)
        signatures = torch.from_numpy(np.packbits(bits[:, :-1].numpy(), axis=1))
        is_punctuation = torch.tensor([not (word.isalnum() or any(map(str.isalnum, word))) for word in words])
        columns = stems, signatures, _count_bits(signatures), (rows != 0).sum(1), is_punctuation
        return cls(*(column.to(device) for column in columns))


def _count_bits(signatures: Tensor) -> Tensor:
    pairs = signatures - ((signatures >> 1) & 0x55)
    fours = (pairs & 0x33) + ((pairs >> 2) & 0x33)
    return ((fours + (fours >> 4)) & 0x0F).sum(1, dtype=torch.uint8).long()


def similarity(src: Spelling, tgt: Spelling, keys: Tensor) -> Tensor:
    """For each (src word, tgt word) key, the Dice share of letter bigrams. Short words count only when equal."""
    if uses_kernels(keys.device):
        from torch_smt.align import joint_kernels

        sides = [
            (side.signatures.numpy().view(np.uint64), side.bigrams.numpy(), side.lengths.numpy()) for side in (src, tgt)
        ]
        return torch.from_numpy(joint_kernels.similarity(*sides[0], *sides[1], keys.numpy(), SHORTEST_COGNATE))
    parts = []
    for step in keys.split(_PAIRS_PER_STEP):
        s, t = split_keys(step)
        dice = 2 * _count_bits(src.signatures[s] & tgt.signatures[t]) / (src.bigrams[s] + tgt.bigrams[t]).clamp(min=1)
        parts.append(dice * ((dice == 1) | (torch.minimum(src.lengths[s], tgt.lengths[t]) >= SHORTEST_COGNATE)))
    return torch.cat(parts)
