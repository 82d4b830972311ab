"""The search's derivations as lists of words and links, by the places that the src tokens have in the input."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property

from torch_smt.decode.derivations import Derivations
from torch_smt.systems.language_pair import Input, LanguagePair
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import spread
from torch_smt.text.pipeline.cells import Output
from torch_smt.text.pipeline.line import Sentence
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import bare, continues_word


@cache
def _steps(bits: int) -> list[int]:
    return [step for step in range(bits.bit_length()) if bits >> step & 1]


def _with_copies_apart(forms: Sequence[str], origins: Sequence[int], vocabulary: Vocabulary) -> list[str]:
    """Parts a piece from a copied word before it, which it would spoil. The search avoids that, but cannot always."""
    apart = list(forms)
    for place in range(1, len(forms)):
        opens_a_phrase = origins[place] != origins[place - 1]
        if opens_a_phrase and continues_word(forms[place]) and forms[place - 1] not in vocabulary:
            apart[place] = bare(forms[place])
    return apart


class Outputs:
    """The derivations of a batch, which are on the host. Their links are only unpacked when they are asked for."""

    def __init__(self, derivations: Derivations, encoded: Input, languages: LanguagePair) -> None:
        self._derivations = derivations
        self._encoded = encoded
        self.forms = languages.spell(derivations.words, encoded.new_words)  # by derivation
        if languages.tgt_tokenizer.morphology:
            all_starts, _ = self._starts_and_bits
            vocabulary = languages.tgt_vocabulary
            self.forms = [_with_copies_apart(*own, vocabulary) for own in zip(self.forms, all_starts)]

    @cached_property
    def _starts_and_bits(self) -> list[list[list[int]]]:
        """By derivation and tgt token: where its src phrase starts, and its links as bits from there."""
        links = self._derivations.links
        return [links.with_values(half).tolist() for half in split_keys(links.values)]

    @cached_property
    def _orders(self) -> list[Sequence[int]]:
        """By derivation: the place in the input of each src token, as the search had them."""
        src = self._encoded.sentences.words.to("cpu")
        orders: Sequence[Sequence[int]]
        if self._encoded.order is None:
            orders = list(map(range, src.lengths.tolist()))
        else:
            _, places = spread(src.lengths)
            orders = src.with_values(places[self._encoded.order.cpu()]).tolist()
        return [orders[sentence] for sentence in self._derivations.sentences.tolist()]

    def __getitem__(self, row: int) -> Output:
        all_starts, all_bits = self._starts_and_bits
        starts = all_starts[row]
        order = self._orders[row]
        links = [
            [order[start]] if bits == 1 else sorted([order[start + step] for step in _steps(bits)])
            for start, bits in zip(starts, all_bits[row])
        ]
        return Output(list(self.forms[row]), links, [order[start] for start in starts])

    def of_sentences(self, sentences: Sequence[Sentence], rows: Iterable[int]) -> Iterator[Output]:
        """Yields each sentence's output. A long one was searched in pieces, and takes several of the `rows`."""
        rows = iter(rows)
        for sentence in sentences:
            row = next(rows)
            whole = self[row]
            shift = len(self._orders[row])
            while shift < len(sentence.tokens):
                row = next(rows)
                piece = self[row]
                whole.forms.extend(piece.forms)
                whole.links.extend([shift + i for i in links] for links in piece.links)
                whole.origins.extend(shift + origin for origin in piece.origins)
                shift += len(self._orders[row])
            yield whole
