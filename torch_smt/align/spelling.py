"""What a word's letters say before any training: its stem, and which foreign words look like it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from anyascii import anyascii
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.runtime.device import uses_kernels
from torch_smt.tensors.groups import hash_columns
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged

STEM_LETTERS = 4
SHORTEST_COGNATE = 3
_LETTERS = 24
_SIGNATURE_BITS = 256
_PAIRS_PER_STEP = 2**18
_SOUNDS_ALIKE = {  # they are replaced in this order
    "ph": "f",
    "th": "t",
    "qu": "k",
    "x": "ks",
    "'": "",
    "c": "k",
    "q": "k",
    "y": "i",
    "j": "i",
    "w": "v",
    "z": "s",
}
_DOUBLED = re.compile(r"([a-z])\1")


def by_sound(text: str) -> str:
    """Returns lower-case ASCII text with one spelling for each sound that languages write differently."""
    for letters, sound in _SOUNDS_ALIKE.items():
        text = text.replace(letters, sound)
    return _DOUBLED.sub(r"\1", text)


def _letter_rows(text: str, width: int) -> Tensor:
    """Returns [words, width] letters, for ASCII words that each end in a zero byte."""
    letters = torch.from_numpy(np.frombuffer(text.encode(), np.uint8).copy())
    ends = (letters == 0).nonzero()[:, 0] + 1
    return Ragged(letters, torch.cat([ends.new_zeros(1), ends])).padded(width=width).long()


def _bigram_signatures(letters: Tensor) -> Tensor:
    """Returns uint8 [words, 32], with a bit set for each pair of neighbours in `letters` [words, width]."""
    bigrams = letters[:, :-1] * 128 + letters[:, 1:]
    all_bigrams = torch.arange(128**2)
    bit_of = (hash_columns(all_bigrams, all_bigrams) >> 40) % _SIGNATURE_BITS
    bit_of[0] = _SIGNATURE_BITS  # past a word's end, a spare bit is set
    bits = torch.zeros(len(letters), _SIGNATURE_BITS + 1, dtype=torch.bool).scatter_(1, bit_of.take(bigrams), True)
    return torch.from_numpy(np.packbits(bits[:, :-1].numpy(), axis=1))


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
        # All words are respelled as one text, which is far quicker than one at a time.
        in_ascii = [(word if word.isascii() else anyascii(word)).replace("\0", "") for word in words]
        text = "\0".join([*in_ascii, ""]).lower()
        stems = (_letter_rows(text, STEM_LETTERS) << 7 * torch.arange(STEM_LETTERS)).sum(1)
        sounds = pad(_letter_rows(by_sound(text), _LETTERS), (1, 0))  # the first bigram marks the word's start
        signatures = _bigram_signatures(sounds)
        is_punctuation = torch.tensor([not (word.isalnum() or any(map(str.isalnum, word))) for word in words])
        return cls(
            stems=stems.to(device),
            signatures=signatures.to(device),
            bigrams=_count_bits(signatures).to(device),
            lengths=(sounds != 0).sum(1).to(device),
            is_punctuation=is_punctuation.to(device),
        )

    def kernel_tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.signatures.numpy().view(np.uint64), self.bigrams.numpy(), self.lengths.numpy()


def _count_bits(signatures: Tensor) -> Tensor:
    """Returns how many bits each row of bytes has set. It sums each byte's bits in twos, in fours, and then all."""
    twos = signatures - ((signatures >> 1) & 0x55)
    fours = (twos & 0x33) + ((twos >> 2) & 0x33)
    return ((fours + (fours >> 4)) & 0x0F).sum(1, dtype=torch.uint8).long()


def similarity(src: Spelling, tgt: Spelling, keys: Tensor) -> Tensor:
    """Returns the Dice share of letter bigrams for each (src word, tgt word) key. Short words count only if equal."""
    if uses_kernels(keys.device, len(keys)):
        from torch_smt.align import joint_kernels

        dice = joint_kernels.similarity(src.kernel_tables(), tgt.kernel_tables(), keys.numpy(), SHORTEST_COGNATE)
        return torch.from_numpy(dice)
    parts = []
    for step in keys.split(_PAIRS_PER_STEP):
        src_words, tgt_words = split_keys(step)
        shared = _count_bits(src.signatures[src_words] & tgt.signatures[tgt_words]).float()
        dice = 2 * shared / (src.bigrams[src_words] + tgt.bigrams[tgt_words]).clamp(min=1)
        are_long = torch.minimum(src.lengths[src_words], tgt.lengths[tgt_words]) >= SHORTEST_COGNATE
        parts.append(dice * (are_long | (dice == 1)))
    return torch.cat(parts)
