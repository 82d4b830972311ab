"""A translation as users see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from torch_smt.decode.search.lattice import Derivations
from torch_smt.systems.language_pair import Input, LanguagePair
from torch_smt.tensors.lookup import split_keys


@dataclass(frozen=True)
class Translation:
    """One entry of an n-best list.

    Attributes:
        text: the translation.
        score: the weighted sum of its features.
        features: their values, by name.
        links: (place in `src_tokens`, place in `tokens`).
        tokens: its tokens, as the system has them.
        src_tokens: those of the input.
        origins: for each token, where its src phrase starts.
    """

    text: str
    score: float
    features: dict[str, tuple[float, ...]]
    links: list[tuple[int, int]]
    tokens: list[str]
    src_tokens: list[str]
    origins: list[int] = field(default_factory=list, compare=False, repr=False)


def by_feature(values: Sequence[float], widths: Mapping[str, int]) -> dict[str, tuple[float, ...]]:
    ends = accumulate(widths.values())
    return {name: tuple(values[end - width : end]) for (name, width), end in zip(widths.items(), ends)}


def _word_links(starts: Sequence[int], covers: Sequence[int], shift: int) -> list[tuple[int, int]]:
    return [
        (shift + start + bit, place)
        for place, (start, bits) in enumerate(zip(starts, covers))
        for bit in range(bits.bit_length())
        if bits >> bit & 1
    ]


def assemble(
    derivations: Derivations, encoded: Input, lines: Sequence[str], languages: LanguagePair, widths: Mapping[str, int]
) -> list[list[Translation]]:
    """Each line's translations. Those of a line cut in pieces differ in its first piece."""
    words = languages.spell(derivations.words, encoded.new_words)
    starts, covers = (derivations.links.with_values(column).tolist() for column in split_keys(derivations.links.values))
    values, scores = derivations.values.tolist(), derivations.scores.tolist()
    src_lengths = encoded.sentences.words.lengths.tolist()
    rows_of: list[list[int]] = [[] for _ in src_lengths]
    for row, piece in enumerate(derivations.sentences.tolist()):
        rows_of[piece].append(row)
    result, first = [], 0
    for line, src, count in zip(lines, encoded.text.lines.tolist(), encoded.pieces.tolist()):
        src_tokens = [encoded.text.words[word] for word in src]
        rest = [rows[0] for rows in rows_of[first + 1 : first + count]]
        translations: dict[str, Translation] = {}
        for rows in [[row, *rest] for row in rows_of[first]] if count else [[]]:
            tokens: list[str] = []
            origins: list[int] = []
            linked: list[tuple[int, int]] = []
            for row, shift in zip(rows, accumulate(src_lengths[first : first + count], initial=0)):
                linked += [(i, j + len(tokens)) for i, j in _word_links(starts[row], covers[row], shift)]
                origins += [shift + start for start in starts[row]]
                tokens += words[row]
            totals = [sum(column) for column in zip([0.0] * sum(widths.values()), *(values[row] for row in rows))]
            text = languages.tgt_tokenizer.detokenize(tokens, line)
            score = float(sum(scores[row] for row in rows))
            translations.setdefault(
                text, Translation(text, score, by_feature(totals, widths), sorted(linked), tokens, src_tokens, origins)
            )
        result.append(list(translations.values()))
        first += count
    return result
