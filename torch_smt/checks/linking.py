"""Linking the pairs that are to be checked, with their capitals kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import torch
from torch import Tensor

from torch_smt.align.aligner import Aligner
from torch_smt.align.alignments import Alignments
from torch_smt.align.lexicon import WordLinks
from torch_smt.align.linker import Linker
from torch_smt.align.linking import link_texts, train_and_link
from torch_smt.align.settings import MAX_LENGTH, AlignSettings
from torch_smt.checks.evidence import Evidence, Side
from torch_smt.checks.problems import Tokens
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.runtime.errors import require
from torch_smt.tensors.lookup import split_keys
from torch_smt.text.packed import PackedLines
from torch_smt.text.pipeline.forms import plain_form
from torch_smt.text.tokenizer import Tokenizer, require_spaces, train_pair_to_split
from torch_smt.text.vocabulary import IndexedText


@dataclass(frozen=True, eq=False)
class LinkedPairs:
    corpus: Bitext
    tokenizers: tuple[Tokenizer, Tokenizer]
    src: IndexedText  # the tokens as they were typed
    tgt: IndexedText
    alignments: Alignments
    evidence: Evidence
    probabilities: Tensor  # [links] those of the evidence's links
    scores: Tensor  # [pairs] nats a word that each side gains from knowing the other
    has_prior_knowledge: bool  # whether the links come from more than these pairs

    def tokens(self, rows: Tensor) -> list[tuple[Tokens, Tokens]]:
        """Returns the two sides of those pairs."""

        def side(lines: Sequence[str], text: IndexedText) -> list[Tokens]:
            forms = [[text.words[word] for word in ids] for ids in text.lines.select(rows).tolist()]
            return [Tokens(lines[row], own) for row, own in zip(rows.tolist(), forms)]

        return list(zip(side(self.corpus.src, self.src), side(self.corpus.tgt, self.tgt)))


def chosen_pairs(corpus: Bitext, rows: Tensor) -> Bitext:
    """Returns those pairs, each side on one line of the same length."""
    is_chosen = torch.zeros(len(corpus), dtype=torch.bool).index_fill_(0, rows, True).tolist()
    src, tgt = (
        PackedLines(line.replace("\n", " ") for line in compress(side, is_chosen)) for side in (corpus.src, corpus.tgt)
    )
    return Bitext(src, tgt)


def _typed_tokens(lines: Sequence[str], tokenizer: Tokenizer) -> IndexedText:
    def spaced(step: Sequence[str]) -> list[str]:
        return [
            " ".join(["\u00a0".join(token.form.split()) or "_" for token in tokens]) for tokens in tokenizer.split(step)
        ]

    return IndexedText.of(lines, None if tokenizer.pretokenized else spaced)


def _as_aligned(text: IndexedText, tokenizer: Tokenizer) -> IndexedText:
    """Returns the same tokens as an aligner knows them."""
    return text if tokenizer.pretokenized else text.respelled(plain_form)


def link_pairs(
    corpus: Bitext,
    aligner: Aligner | None,
    pretokenized: bool,
    dictionary: WordLinks,
    device: torch.device,
    tokenizers: tuple[Tokenizer, Tokenizer] | None = None,
) -> LinkedPairs:
    """Links pairs that have two sides with a trained aligner, or with one that learns from them and a dictionary.

    Args:
        tokenizers: those that the dictionary's words were cut by. By default they too are learned from the pairs.
    """
    if aligner is not None:
        src_tokenizer, tgt_tokenizer = aligner.tokenizers
    elif tokenizers:
        src_tokenizer, tgt_tokenizer = tokenizers
    elif pretokenized:
        src_tokenizer = tgt_tokenizer = Tokenizer()
    else:
        src_tokenizer, tgt_tokenizer = train_pair_to_split(corpus.src, corpus.tgt)
    if src_tokenizer.pretokenized:
        require_spaces(corpus.src, "src")
        require_spaces(corpus.tgt, "tgt")
    src = _typed_tokens(corpus.src, src_tokenizer)
    tgt = _typed_tokens(corpus.tgt, tgt_tokenizer)
    texts = _as_aligned(src, src_tokenizer), _as_aligned(tgt, tgt_tokenizer)

    if aligner is not None:
        links = link_texts(aligner.linker, texts)
    else:
        rows = (torch.maximum(src.lines.lengths, tgt.lines.lengths) <= MAX_LENGTH).nonzero()[:, 0]
        require(len(rows) > 0, f"nothing to learn from: every pair has over {MAX_LENGTH} tokens on a side")
        linker = Linker(AlignSettings(pieces=False), device)
        linker.add_dictionary(dictionary)
        links = train_and_link(linker, EncodedBitext.of_rows(*texts, rows, MAX_LENGTH), texts)

    joined = links.joined()
    evidence = Evidence(Side.of(src.words, src.lines), Side.of(tgt.words, tgt.lines), *split_keys(joined.keys.cpu()))
    tokenizers = src_tokenizer, tgt_tokenizer
    alignments = Alignments(corpus, tokenizers, links)
    return LinkedPairs(
        corpus,
        tokenizers,
        src,
        tgt,
        alignments,
        evidence,
        joined.probabilities.cpu(),
        links.scores,
        aligner is not None or bool(dictionary),
    )
