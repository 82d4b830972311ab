"""The contextual glossary as users call it: a decision tree for each src word."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace

import torch
from torch import Tensor

from torch_smt.align.linking import link_corpus
from torch_smt.align.links import Links
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoding import EncodedCorpus, encode
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.glossary.trees import Trees, grow_trees, guide_words, read_question
from torch_smt.neural.labels import translations
from torch_smt.runtime.checkpoint import State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.provenance import Provenance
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
    return grow_trees(src.words, token_bounds(src.text), src.words, translations(text), size)


class ContextualGlossary(Movable):
    """Chooses among each src word's translations by the words around it."""

    def __init__(
        self, tokenizer: Tokenizer, src: Vocabulary, tgt: Vocabulary, trees: Trees, provenance: Provenance
    ) -> None:
        self.provenance = provenance
        self._tokenizer, self.src_vocabulary, self.tgt_vocabulary, self.trees = (
            replace(tokenizer, vocabulary=src),
            src,
            tgt,
            trees,
        )

    @classmethod
    def train(
        cls, corpus: Bitext | Iterable[tuple[str, str]], *, pretokenized: bool = False, device: Device = "auto"
    ) -> "ContextualGlossary":
        """Aligns a corpus, and grows the trees from its links."""
        encoded = encode(corpus, pretokenized=pretokenized, literal=True, device=device)
        return cls.of(encoded, link_corpus(encoded.pairs.to(encoded.device), AlignSettings(link_rule=False)))

    @classmethod
    def of(cls, corpus: EncodedCorpus, links: Links) -> "ContextualGlossary":
        pairs = corpus.pairs.to(corpus.device)
        trees = grow_word_trees(LinkedText.of(pairs.src, pairs.tgt, links.keys), len(corpus.src_vocabulary))
        return cls(corpus.tokenizers[0], corpus.src_vocabulary, corpus.tgt_vocabulary, trees, corpus.provenance)

    def translations(self, word: str) -> list[tuple[str, float]]:
        """A src token's 16 commonest translations with their probabilities, whatever the context. `""` is none."""
        number = int(self.src_vocabulary.ids([word]))
        listed = zip(self.trees.choices[number].tolist(), self.trees.probabilities[number].tolist())
        return [(self._translation(label), share) for label, share in listed if label >= 0]

    def _plain(self, word: str) -> str:
        return word if self._tokenizer.pretokenized else bare(word)

    def _translation(self, label: int) -> str:
        return self._plain(self.tgt_vocabulary.words[label]) if label >= RESERVED else ""

    def choose(self, lines: Iterable[str], *, context: bool = True) -> list[list[tuple[str, str]]]:
        """Each line's tokens, each with its likeliest translation, which is empty for none or an unknown word.

        Without `context` it is always the commonest.
        """
        trees, text = self.trees, IndexedText.of(self._tokenizer.tokenize(as_lines(lines)))
        ids = self.src_vocabulary.encode(text).to(trees.keys.device)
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
        labels = self.trees.choices[word, columns].tolist()
        return ", ".join(
            f"{self._translation(label) or '(nothing)'} {share:.2f}"
            for number, (label, share) in enumerate(zip(labels, top.tolist()))
            if share >= 0.05 or not number
        )

    def _questions(self, word: int, node: int, indent: str, limit: int) -> Iterator[str]:
        trees, branches = self.trees, list(self.trees.branches(node))
        for question, child in branches[:limit]:
            site, guide = read_question(question)
            named = f"“{self._plain(self.src_vocabulary.words[guide])}”" if guide else "the sentence's edge"
            outcome = self._outcome(word, trees.probabilities[child])
            yield f"{indent}if {site} {named} ({int(trees.counts[child])}): {outcome}"
            yield from self._questions(word, child, indent + "  ", limit)
        if len(branches) > limit:
            yield f"{indent}({len(branches) - limit} more questions)"
        if branches:
            yield f"{indent}otherwise: {self._outcome(word, trees.otherwise[node])}"

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """A word's tree, with up to `limit` questions at each node. The first whose answer is yes is followed."""
        trees = self.trees
        if word is None:
            sizes = f"words\t{len(self.src_vocabulary) - RESERVED:,}\nquestions\t{len(trees.keys):,}"
            return f"kind\t{KIND}\n{sizes}\n{self.provenance}"
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        tokens = IndexedText.of(self._tokenizer.tokenize([word])).words
        number = int(self.src_vocabulary.ids(tokens)) if len(tokens) == 1 else UNKNOWN
        require(number != UNKNOWN, f"{word!r} is not a src word of the glossary")
        title = f"{word} ({int(trees.counts[number])}): {self._outcome(number, trees.probabilities[number])}"
        return "\n".join([title, *self._questions(number, number, "  ", limit)])

    def save(self, path: FilePath) -> None:
        """Writes a checkpoint, atomically."""
        words = {"src": self.src_vocabulary.state(), "tgt": self.tgt_vocabulary.state()}
        parts = {
            "tokenizer": self._tokenizer.state(),
            "trees": self.trees.state(),
            "provenance": asdict(self.provenance),
        }
        write_checkpoint(path, KIND, {**words, **parts})

    @classmethod
    def from_state(cls, state: State) -> "ContextualGlossary":
        src, tgt = (Vocabulary.from_state(state[side]) for side in ("src", "tgt"))
        return cls(
            Tokenizer.from_state(state["tokenizer"]),
            src,
            tgt,
            Trees(**state["trees"]),
            Provenance(**state["provenance"]),
        )

    @classmethod
    def load(cls, path: FilePath, *, device: Device = "auto") -> "ContextualGlossary":
        """Reads a checkpoint."""
        return read_checkpoint(path, {KIND: cls.from_state}, resolve_device(device))


def grow_context_trees(links: LinkedCorpus, *, cache: FilePath | None = None) -> ContextualGlossary:
    """A decision tree for each src word of a linked corpus, as a `PhraseSystem` takes them.

    Args:
        cache: a folder that keeps the result for a rerun.
    """
    corpus = links.corpus
    words = corpus.src_vocabulary, corpus.tgt_vocabulary
    state = links.stages(cache).run("trees", [], lambda: grow_word_trees(links.sample(True), len(words[0])).state())
    return ContextualGlossary(corpus.tokenizers[0], *words, Trees(**state), corpus.provenance)
