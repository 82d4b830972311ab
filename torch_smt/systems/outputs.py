"""The search's derivations as lists of words and links, by the places that the src tokens have in the input."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from torch_smt.decode.derivations import Derivations
from torch_smt.systems.language_pair import Input, LanguagePair
from torch_smt.tensors.lookup import key_rows, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged, offsets_of, spread
from torch_smt.text.pipeline.cells import Output
from torch_smt.text.pipeline.line import Sentence
from torch_smt.text.words import bare, continues_word

T = TypeVar("T")


def _rows(values: list[T], offsets: Tensor) -> list[list[T]]:
    return [values[start:end] for start, end in pairwise(offsets.tolist())]


class Outputs:
    """The derivations of a batch, which are on the host. Each view of them is made when it is first asked for."""

    def __init__(self, derivations: Derivations, encoded: Input, languages: LanguagePair) -> None:
        self._derivations = derivations
        self._encoded = encoded
        self._languages = languages

    @cached_property
    def _numbered(self) -> tuple[list[str], ndarray]:
        """The distinct forms, and [tgt tokens] each token's place among them."""
        words = self._derivations.words
        ids, numbers = np.unique(words.values.numpy(), return_inverse=True)
        (forms,) = self._languages.spell(Ragged.from_lists([ids.tolist()]), self._encoded.new_words)
        if not self._languages.tgt_tokenizer.morphology or not forms:
            return forms, numbers

        # A piece would spoil a copied word before it, and is parted from that. The search cannot always avoid it.
        starts = key_rows(self._derivations.links.values).numpy()
        opens_a_phrase = starts[1:] != starts[:-1]
        is_piece = np.array(list(map(continues_word, forms)))[numbers[1:]]
        follows_a_copy = (ids >= len(self._languages.tgt_vocabulary))[numbers[:-1]]
        places = np.flatnonzero(opens_a_phrase & is_piece & follows_a_copy) + 1
        places = np.setdiff1d(places, words.offsets.numpy())  # a derivation's first token follows nothing
        apart = [bare(forms[number]) for number in numbers[places].tolist()]
        numbers[places] = len(forms) + np.arange(len(places))
        return forms + apart, numbers

    @cached_property
    def forms(self) -> list[list[str]]:
        """By derivation."""
        forms, numbers = self._numbered
        return _rows(np.array(forms, object)[numbers].tolist(), self._derivations.words.offsets)

    @cached_property
    def plain_texts(self) -> list[str | None]:
        """By derivation: its text, if it is that of a whole plain line, and can be written in the quick way."""
        encoded = self._encoded
        line_numbers = torch.repeat_interleave(encoded.pieces)[self._derivations.sentences]
        lines = [encoded.lines[number] for number in line_numbers.tolist()]
        writer = self._languages.plain_writer
        texts: Sequence[str | None]
        if writer:
            texts = writer.write(lines, *self._numbered, self._derivations.words.offsets.numpy())
        else:
            texts = list(map(" ".join, self.forms))
        is_whole = (encoded.pieces[line_numbers] == 1).tolist()
        return [text if line.is_plain and whole else None for text, line, whole in zip(texts, lines, is_whole)]

    @cached_property
    def links_and_origins(self) -> tuple[list[list[tuple[int, int]]], list[list[int]]]:
        """By derivation: its sorted (src, tgt) links, and for each tgt token where its src phrase starts."""
        derivations = self._derivations
        src = self._encoded.sentences.words.to("cpu")
        _, src_places = spread(src.lengths)  # [src tokens] in the input, in the order that the search had them
        if self._encoded.order is not None:
            src_places = src_places[self._encoded.order.cpu()]
        row, tgt_places = spread(derivations.links.lengths)  # [tgt tokens]
        starts, bits = split_keys(derivations.links.values)
        first_tokens = src.offsets[derivations.sentences][row] + starts

        # One link for each bit.
        widest = int(bits.max()).bit_length() if len(bits) else 0
        token, step = ((bits[:, None] >> torch.arange(widest)) & 1).nonzero().T
        linked = src_places[first_tokens[token] + step]
        order = pair_keys(row[token], linked).argsort(stable=True)
        links = list(zip(linked[order].tolist(), tgt_places[token][order].tolist()))
        link_offsets = offsets_of(row[token].bincount(minlength=len(derivations.links)))
        return _rows(links, link_offsets), _rows(src_places[first_tokens].tolist(), derivations.links.offsets)

    @cached_property
    def _src_lengths(self) -> list[int]:
        return self._encoded.sentences.words.lengths.cpu()[self._derivations.sentences].tolist()

    def of_sentences(self, sentences: Sequence[Sentence], rows: Iterable[int]) -> Iterator[Output]:
        """Yields each sentence's output. A long one was searched in pieces, and takes several of the `rows`."""
        links, origins = self.links_and_origins
        rows = iter(rows)
        for sentence in sentences:
            whole = Output([], [], [])
            shift = 0
            while shift < len(sentence.tokens):
                row = next(rows)
                by_token: list[list[int]] = [[] for _ in self.forms[row]]
                for i, j in links[row]:
                    by_token[j].append(shift + i)
                whole.forms.extend(self.forms[row])
                whole.links.extend(by_token)
                whole.origins.extend([shift + origin for origin in origins[row]])
                shift += self._src_lengths[row]
            yield whole
