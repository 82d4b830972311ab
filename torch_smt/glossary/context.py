"""The contextual glossary as users call it: a decision tree for each src word."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace

import torch
from torch import Tensor

from torch_smt.align.linking import link_corpus
from torch_smt.align.links import Links
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.encoding import EncodedCorpus, Pairs, encode
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.glossary.trees import CHOICES, Trees, grow_trees, guide_words, read_question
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
_TRANSLATIONS_SHOWN = 3
_LEAST_SHOWN = 0.05


def _token_bounds(text: Ragged) -> Tensor:
    """Returns [4, tokens] the places that `guide_words` takes, for each token by itself."""
    tokens = torch.arange(len(text.values), device=text.device)
    sentence_edges = torch.stack([text.offsets[:-1], text.offsets[1:]]).repeat_interleave(text.lengths, 1)
    return torch.cat([sentence_edges, torch.stack([tokens, tokens + 1])])


def _grow_word_trees(text: LinkedText, word_count: int) -> Trees:
    """Grows a tree for each src word. A token's label is its rarest linked word, or `DROPPED`."""
    src = text.src
    return grow_trees(src.words, _token_bounds(src.text), src.words, translations(text), word_count)


class ContextualGlossary(Movable):
    """Chooses among each src word's translations by the words around it."""

    def __init__(
        self, tokenizer: Tokenizer, src: Vocabulary, tgt: Vocabulary, trees: Trees, provenance: Provenance
    ) -> None:
        self._tokenizer = replace(tokenizer, vocabulary=src)
        self.src_vocabulary = src
        self.tgt_vocabulary = tgt
        self.trees = trees
        self.provenance = provenance

    def __repr__(self) -> str:
        return f"ContextualGlossary({len(self.src_vocabulary) - RESERVED:,} words, {len(self.trees.keys):,} questions)"

    @classmethod
    def train(cls, corpus: Pairs, *, pretokenized: bool = False, device: Device = "auto") -> "ContextualGlossary":
        """Aligns a corpus, and grows the trees from its links."""
        encoded = encode(corpus, pretokenized=pretokenized, literal=True, device=device)
        return cls.of(encoded, link_corpus(encoded.pairs.to(encoded.device), AlignSettings(link_rule=False)))

    @classmethod
    def of(cls, corpus: EncodedCorpus, links: Links) -> "ContextualGlossary":
        """Grows the trees from links that the caller has made."""
        pairs = corpus.pairs.to(corpus.device)
        trees = _grow_word_trees(LinkedText.of(pairs.src, pairs.tgt, links.keys), len(corpus.src_vocabulary))
        return cls(corpus.tokenizers[0], corpus.src_vocabulary, corpus.tgt_vocabulary, trees, corpus.provenance)

    def translations(self, word: str) -> list[tuple[str, float]]:
        """Returns a src token's 16 commonest translations with their probabilities. `""` stands for none."""
        number = int(self.src_vocabulary.ids([word]))
        listed = zip(self.trees.choices[number].tolist(), self.trees.probabilities[number].tolist())
        return [(self._translation(label), share) for label, share in listed if label >= 0]

    def _plain(self, word: str) -> str:
        return word if self._tokenizer.pretokenized else bare(word)

    def _translation(self, label: int) -> str:
        return self._plain(self.tgt_vocabulary.words[label]) if label >= RESERVED else ""

    def _labels_by_context(self, text: Ragged) -> Tensor:
        """Returns [tokens] the label that each token's tree finds likeliest."""
        labels = []
        for bounds in _token_bounds(text).split(_TOKENS_PER_STEP, 1):
            _, _, tokens, _ = bounds
            words = text.values[tokens].long()
            probabilities = self.trees.predict(words, guide_words(text.values, *bounds))
            labels.append(self.trees.choices[words, probabilities[:, :CHOICES].argmax(1)])
        return torch.cat(labels)

    def choose(self, lines: Iterable[str], *, context: bool = True) -> list[list[tuple[str, str]]]:
        """Returns each line's tokens, each with its likeliest translation, which is empty for none or an unknown word.

        Without `context` a word always gets its commonest translation.
        """
        text = IndexedText.of(self._tokenizer.tokenize(as_lines(lines)))
        ids = self.src_vocabulary.encode(text).to(self.trees.keys.device)
        if context and len(ids.values):
            labels = self._labels_by_context(ids)
        else:
            labels = self.trees.choices[ids.values.long(), 0]
        return [
            [(self._plain(text.words[word]), self._translation(label)) for word, label in zip(line_words, line_labels)]
            for line_words, line_labels in zip(text.lines.tolist(), ids.with_values(labels).tolist())
        ]

    def _outcome(self, word: int, probabilities: Tensor) -> str:
        """Lists the likeliest translations at one node of a word's tree."""
        shares, columns = probabilities[:CHOICES].float().topk(_TRANSLATIONS_SHOWN)
        best, *others = zip(self.trees.choices[word, columns].tolist(), shares.tolist())
        shown = [best, *((label, share) for label, share in others if share >= _LEAST_SHOWN)]
        return ", ".join(f"{self._translation(label) or '(nothing)'} {share:.2f}" for label, share in shown)

    def _questions(self, word: int, node: int, indent: str, limit: int) -> Iterator[str]:
        """Yields the lines that show what lies under a node."""
        trees = self.trees
        branches = list(trees.branches(node))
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
        """Shows a word's tree, with up to `limit` questions at each node. The first whose answer is yes is followed.

        With no word, it shows the glossary's size and how it was made.
        """
        trees = self.trees
        if word is None:
            sizes = f"words\t{len(self.src_vocabulary) - RESERVED:,}\nquestions\t{len(trees.keys):,}"
            return f"kind\t{KIND}\n{sizes}\n{self.provenance}"
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        tokens = IndexedText.of(self._tokenizer.tokenize([word])).words
        root = int(self.src_vocabulary.ids(tokens)) if len(tokens) == 1 else UNKNOWN
        require(root != UNKNOWN, f"{word!r} is not a src word of the glossary")
        title = f"{word} ({int(trees.counts[root])}): {self._outcome(root, trees.probabilities[root])}"
        return "\n".join([title, *self._questions(root, root, "  ", limit)])

    def save(self, path: FilePath) -> None:
        """Writes a checkpoint, atomically."""
        state = {
            "src": self.src_vocabulary.state(),
            "tgt": self.tgt_vocabulary.state(),
            "tokenizer": self._tokenizer.state(),
            "trees": self.trees.state(),
            "provenance": asdict(self.provenance),
        }
        write_checkpoint(path, KIND, state)

    @classmethod
    def from_state(cls, state: State) -> "ContextualGlossary":
        return cls(
            tokenizer=Tokenizer.from_state(state["tokenizer"]),
            src=Vocabulary.from_state(state["src"]),
            tgt=Vocabulary.from_state(state["tgt"]),
            trees=Trees(**state["trees"]),
            provenance=Provenance(**state["provenance"]),
        )

    @classmethod
    def load(cls, path: FilePath, *, device: Device = "auto") -> "ContextualGlossary":
        """Reads a checkpoint."""
        return read_checkpoint(path, {KIND: cls.from_state}, resolve_device(device))


def grow_context_trees(links: LinkedCorpus, *, cache: FilePath | None = None) -> ContextualGlossary:
    """Grows a decision tree for each src word of a linked corpus, as a `PhraseSystem` takes them.

    Args:
        cache: a folder that keeps the result for a rerun.
    """
    corpus = links.corpus

    def grow() -> State:
        return _grow_word_trees(links.sample(True), len(corpus.src_vocabulary)).state()

    trees = Trees(**links.stages(cache).run("trees", [], grow))
    return ContextualGlossary(
        corpus.tokenizers[0], corpus.src_vocabulary, corpus.tgt_vocabulary, trees, corpus.provenance
    )
