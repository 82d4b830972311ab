"""A user's term list: src words that must get a given translation."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

import regex

from torch_smt.corpus.bitext import Bitext
from torch_smt.runtime.errors import require
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import normalize, split_tokens
from torch_smt.text.words import GLUE, SPACE, UNSPACED, bare, join_words, split_words

MAX_TERM_TOKENS = 100


class Terms:
    """Terms match whole words, from the left and longest first; in raw text, in any letter case."""

    def __init__(self, entries: Bitext, src_tokenizer: Tokenizer, tgt_tokenizer: Tokenizer) -> None:
        self._tokenizer, self._raw = src_tokenizer, not src_tokenizer.pretokenized
        tgt = [normalize(entry) for entry in entries.tgt]
        self._translations: dict[str, list[str]] = {}
        for src, tokens in zip(
            entries.src, map(split_tokens, split_words(tgt, tgt_tokenizer.subwords) if self._raw else tgt)
        ):
            key = " ".join(split_tokens(normalize(src)))
            require(
                bool(key) and 0 < len(tokens) <= MAX_TERM_TOKENS,
                f"the term {src!r} needs two sides of 1 to {MAX_TERM_TOKENS} tokens",
            )
            known = self._translations.setdefault(key.lower() if self._raw else key, tokens)
            require(known == tokens, f"the term {src!r} has two different translations")
        self._keys = sorted(self._translations)
        runs = {run for key in self._keys for run in regex.findall(f"{UNSPACED.pattern}+", key, flags=regex.V1)}
        self._unspaced = regex.compile(r"(\L<runs>)", runs=runs) if runs else None

    def _pieces(self, word: str) -> list[str]:
        """Where no spaces mark words, a term must not end up inside a piece."""
        split = self._tokenizer.subwords or (lambda text: [text])
        return [
            piece
            for part in (self._unspaced.split(word) if self._unspaced else [word])
            if part
            for piece in split(part)
        ]

    def _inside_word(self, tokens: Sequence[str], place: int) -> bool:
        if self._tokenizer.morphemes:  # a Korean noun is a whole word, though its particle follows at once
            return False
        pieces = self._raw and 0 < place < len(tokens) and tokens[place].startswith(GLUE)
        return pieces and bare(tokens[place])[:1].isalnum() and bare(tokens[place - 1])[-1:].isalnum()

    def _match(self, tokens: Sequence[str], start: int) -> tuple[int, str] | None:
        longest = None
        for end in range(start + 1, len(tokens) + 1):
            text = join_words(tokens[start:end]).lower() if self._raw else " ".join(tokens[start:end])
            place = bisect_left(self._keys, text)
            if not text or place == len(self._keys) or not self._keys[place].startswith(text):
                break
            if self._keys[place] == text and tokens[end - 1] != SPACE and not self._inside_word(tokens, end):
                longest = end, text
        return None if self._inside_word(tokens, start) else longest

    def _merge(self, tokens: Sequence[str]) -> Iterator[tuple[str, list[str] | None]]:
        place = 0
        while place < len(tokens):
            end, key = self._match(tokens, place) or (place + 1, "")
            yield "\u00a0".join(tokens[place:end]), self._translations.get(key)
            place = end

    def tokenize(self, lines: Sequence[str]) -> tuple[list[str], dict[int, list[str]]]:
        """Lines in which each term is one token, and its tgt tokens by that token's number in the whole text."""
        merged = [
            list(self._merge(split_tokens(normalize(line)))) for line in self._tokenizer.tokenize(lines, self._pieces)
        ]
        wanted = enumerate(tgt for line in merged for _, tgt in line)
        return [" ".join(token for token, _ in line) for line in merged], {n: tgt for n, tgt in wanted if tgt}
