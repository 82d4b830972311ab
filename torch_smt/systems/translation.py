"""A translation as users see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from torch_smt.decode.search.lattice import Derivations
from torch_smt.systems.languages import Input, Languages


@dataclass(frozen=True)
class Translation:
    text: str
    score: float
    features: dict[str, tuple[float, ...]]
    links: list[tuple[int, int]]  # (place in src_tokens, place in tokens)
    tokens: list[str]
    src_tokens: list[str]
    origins: list[int] = field(default_factory=list, compare=False, repr=False)  # where each token's src phrase starts


def by_feature(values: Sequence[float], widths: Mapping[str, int]) -> dict[str, tuple[float, ...]]:
    ends = accumulate(widths.values())
    return {name: tuple(values[end - width : end]) for (name, width), end in zip(widths.items(), ends)}


def _word_links(coded: Sequence[int], shift: int) -> list[tuple[int, int]]:
    return [
        (shift + (code >> 32) + bit, place)
        for place, code in enumerate(coded)
        for bit in range((code & 0xFFFFFFFF).bit_length())
        if code >> bit & 1
    ]


def assemble(
    found: Derivations, given: Input, lines: Sequence[str], languages: Languages, widths: Mapping[str, int]
) -> list[list[Translation]]:
    """Each line's translations. Those of a line cut in pieces differ in its first piece."""
    words, links = languages.spell(found.words, given.new_words), found.links.tolist()
    values, scores = found.values.tolist(), found.scores.tolist()
    src_lengths = given.sentences.words.lengths.tolist()
    rows_of: list[list[int]] = [[] for _ in src_lengths]
    for row, piece in enumerate(found.sentences.tolist()):
        rows_of[piece].append(row)
    result, first = [], 0
    for line, src, count in zip(lines, given.text.lines.tolist(), given.pieces.tolist()):
        src_tokens = [given.text.words[word] for word in src]
        rest = [rows[0] for rows in rows_of[first + 1 : first + count]]
        translations: dict[str, Translation] = {}
        for rows in [[row, *rest] for row in rows_of[first]] if count else [[]]:
            tokens: list[str] = []
            origins: list[int] = []
            linked: list[tuple[int, int]] = []
            for row, shift in zip(rows, accumulate(src_lengths[first : first + count], initial=0)):
                linked += [(i, j + len(tokens)) for i, j in _word_links(links[row], shift)]
                origins += [shift + (code >> 32) for code in links[row]]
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
