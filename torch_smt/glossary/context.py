"""The contextual glossary as users call it: a decision tree for each src word."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from torch_smt.align.corpus_links import link_corpus
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.corpus.tokenized import TokenizedBitext
from torch_smt.glossary.trees import Trees, grow_trees, guide_words, read_question
from torch_smt.neural import labels as word_labels
from torch_smt.runtime.checkpoint import State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import RESERVED, UNKNOWN, IndexedText, Vocabulary, as_lines
from torch_smt.text.words import bare

KIND = "contextual glossary"
_TOKENS_PER_STEP = 2**16


def token_bounds(text: Ragged) -> Tensor:
    """[4, tokens] the arguments of `guide_words` for each token by itself."""
    tokens = torch.arange(len(text.values), device=text.device)
    edges = torch.stack([text.offsets[:-1], text.offsets[1:]]).repeat_interleave(text.lengths, 1)
    return torch.cat([edges, torch.stack([tokens, tokens + 1])])


def grow_word_trees(text: LinkedText, size: int) -> Trees:
    """A label is a token's rarest linked word, or `DROPPED`."""
    src = text.src
    return grow_trees(src.words, token_bounds(src.text), src.words, word_labels.translations(text), size)


class ContextualGlossary:
    """Chooses among each src word's translations by the words around it."""

    def __init__(self, tokenizer: Tokenizer, src: Vocabulary, tgt: Vocabulary, trees: Trees) -> None:
        self._tokenizer, self._src, self._tgt, self._trees = tokenizer, src, tgt, trees

    @classmethod
    def train(
        cls, corpus: Bitext | Iterable[tuple[str, str]], *, pretokenized: bool = False, device: Device = "auto"
    ) -> "ContextualGlossary":
        text = TokenizedBitext.of(Bitext.of(corpus), pretokenized, resolve_device(device))
        ids = text.ids
        linked = LinkedText.of(ids.src, ids.tgt, link_corpus(ids, AlignSettings(link_rule=False)).keys)
        trees = grow_word_trees(linked, len(ids.src_vocabulary))
        return cls(text.tokenizers[0], ids.src_vocabulary, ids.tgt_vocabulary, trees)

    def _plain(self, word: str) -> str:
        return word if self._tokenizer.pretokenized else bare(word)

    def _translation(self, label: int) -> str:
        return self._plain(self._tgt.words[label]) if label >= RESERVED else ""

    def choose(self, lines: Iterable[str], *, context: bool = True) -> list[list[tuple[str, str]]]:
        """Each line's tokens, each with its likeliest translation, which is empty for none or an unknown word.

        Without `context` it is always the commonest.
        """
        trees, text = self._trees, IndexedText.of(self._tokenizer.tokenize(as_lines(lines)))
        ids = self._src.encode(text).to(trees.keys.device)
        labels = trees.choices[ids.values.long(), 0]
        for bounds in token_bounds(ids).split(_TOKENS_PER_STEP, 1) if context and len(labels) else ():
            words = ids.values[bounds[2]].long()
            best = trees.predict(words, guide_words(ids.values, *bounds))[:, :-1].argmax(1)
            labels[bounds[2]] = trees.choices[words, best]
        return [
            [(self._plain(text.words[word]), self._translation(label)) for word, label in zip(*line)]
            for line in zip(text.lines.tolist(), ids.with_values(labels).tolist())
        ]

    def _outcome(self, word: int, probabilities: Tensor) -> str:
        top, columns = probabilities[:-1].float().topk(3)
        labels = self._trees.choices[word, columns].tolist()
        return ", ".join(
            f"{self._translation(label) or '(nothing)'} {share:.2f}"
            for number, (label, share) in enumerate(zip(labels, top.tolist()))
            if share >= 0.05 or not number
        )

    def _questions(self, word: int, node: int, indent: str, limit: int) -> Iterator[str]:
        trees, branches = self._trees, list(self._trees.branches(node))
        for question, child in branches[:limit]:
            site, guide = read_question(question)
            named = f"“{self._plain(self._src.words[guide])}”" if guide else "the sentence's edge"
            outcome = self._outcome(word, trees.probabilities[child])
            yield f"{indent}if {site} {named} ({int(trees.counts[child])}): {outcome}"
            yield from self._questions(word, child, indent + "  ", limit)
        if len(branches) > limit:
            yield f"{indent}({len(branches) - limit} more questions)"
        if branches:
            yield f"{indent}otherwise: {self._outcome(word, trees.otherwise[node])}"

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """A word's tree, with up to `limit` questions at each node. The first whose answer is yes is followed."""
        trees = self._trees
        if word is None:
            return f"kind\t{KIND}\nwords\t{len(self._src) - RESERVED:,}\nquestions\t{len(trees.keys):,}"
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        tokens = IndexedText.of(self._tokenizer.tokenize([word])).words
        number = int(self._src.ids(tokens)) if len(tokens) == 1 else UNKNOWN
        require(number != UNKNOWN, f"{word!r} is not a src word of the glossary")
        title = f"{word} ({int(trees.counts[number])}): {self._outcome(number, trees.probabilities[number])}"
        return "\n".join([title, *self._questions(number, number, "  ", limit)])

    def save(self, path: FilePath) -> None:
        parts = {"tokenizer": self._tokenizer, "src": self._src, "tgt": self._tgt, "trees": self._trees}
        write_checkpoint(path, KIND, {name: part.state() for name, part in parts.items()})  # type: ignore[attr-defined]

    @classmethod
    def _from_state(cls, state: State) -> "ContextualGlossary":
        src, tgt = (Vocabulary.from_state(state[side]) for side in ("src", "tgt"))
        return cls(Tokenizer.from_state(state["tokenizer"]), src, tgt, Trees(**state["trees"]))

    @classmethod
    def load(cls, path: FilePath, *, device: Device = "auto") -> "ContextualGlossary":
        return read_checkpoint(path, {KIND: cls._from_state}, resolve_device(device))
