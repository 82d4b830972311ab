"""What the word and phrase systems share: translating, tuning, weights and saving."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import islice

import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext
from torch_smt.decode.features.base import Feature
from torch_smt.decode.search.decoder import Decoder, OptionSource, Sentences
from torch_smt.decode.search.forced import forced_scores
from torch_smt.decode.search.lattice import Derivations
from torch_smt.decode.search.scorer import JUMP
from torch_smt.decode.settings import SearchSettings
from torch_smt.decode.tuning import tune_weights
from torch_smt.lm.ngrams import NgramModel
from torch_smt.runtime.checkpoint import State, write_checkpoint
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.systems.languages import MAX_PIECE, Input, Languages
from torch_smt.systems.terms import Terms
from torch_smt.systems.translation import Translation, assemble, by_feature
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import as_lines

MAX_NBEST = 10_000
_TRANSLATIONS_PER_STEP = 20_000

Pairs = Mapping[str, str] | Iterable[tuple[str, str]]


class Translator(ABC):
    """A trained system. Get one from `train` or `load`."""

    _kind: str

    def __init__(
        self, languages: Languages, ngrams: NgramModel, options: OptionSource, features: Sequence[Feature], jump: float
    ) -> None:
        self._languages, self._ngrams, self._options, self._features = languages, ngrams, options, list(features)
        initial = [weight for feature in features for weight in feature.initial_weights]
        self._weights = torch.tensor([*initial, jump], device=self.device)
        self._training: State = {}
        self._added: list[str] = []
        self.search = SearchSettings()

    @property
    def device(self) -> torch.device:
        return self._ngrams.keys.device

    @property
    def pretokenized(self) -> bool:
        return self._languages.src_tokenizer.pretokenized

    @property
    def languages(self) -> tuple[str | None, str | None]:
        """The codes of src and tgt, if the training corpus had them."""
        src, tgt = self._training.get("languages", (None, None))
        return src, tgt

    @property
    def _widths(self) -> dict[str, int]:
        return {**{feature.name: len(feature.initial_weights) for feature in self._features}, JUMP: 1}

    @property
    def weights(self) -> dict[str, tuple[float, ...]]:
        """By feature. Assign a dict to change some or all of them."""
        return by_feature(self._weights.tolist(), self._widths)

    @weights.setter
    def weights(self, changes: Mapping[str, Sequence[float]]) -> None:
        for name, values in changes.items():
            require(name in self._widths, f"no feature is named {name!r}; there are {', '.join(self._widths)}")
            require(len(values) == self._widths[name], f"the feature {name!r} takes {self._widths[name]} weight(s)")
            require(all(map(math.isfinite, values)), f"the weights of {name!r} must be finite")
        merged = {**self.weights, **changes}
        self._weights = torch.tensor(
            [float(value) for values in merged.values() for value in values], device=self.device
        )

    def add_feature(self, feature: Feature) -> None:
        """Score with one more feature, at its initial weights. `tune` then fits them with the others."""
        name = getattr(feature, "name", "")
        require(bool(re.fullmatch(r"\w+", name)), "a feature needs a name of letters, digits and underscores")
        require(name not in self._widths, f"there is a feature named {name!r} already")
        self._features.append(feature)
        self._added.append(name)
        self._weights = torch.cat(
            [self._weights[:-1], self._weights.new_tensor(feature.initial_weights), self._weights[-1:]]
        )

    def token_ids(self, tokens: Iterable[str], side: str = "tgt") -> Tensor:
        """The ids by which a feature knows these `src` or `tgt` tokens; 1 for one that the system has not seen."""
        require(side in ("src", "tgt"), f"side must be src or tgt, not {side!r}")
        vocabulary = self._languages.src_vocabulary if side == "src" else self._languages.tgt_vocabulary
        return vocabulary.ids(as_lines(tokens)).to(self.device)

    def _decoder(self, beam: int | None = None) -> Decoder:
        settings = self.search if beam is None else replace(self.search, beam=beam)
        return Decoder(self._options, self._features, self._weights, settings)

    def _decode(self, sentences: Sentences, count: int, beam: int | None) -> Derivations:
        return self._decoder(beam).decode(sentences, count)

    def _terms(self, terms: Pairs) -> Terms | None:
        entries, languages = Bitext.of(terms.items() if isinstance(terms, Mapping) else terms), self._languages
        return Terms(entries, languages.src_tokenizer, languages.tgt_tokenizer) if len(entries) else None

    def _translations(
        self, lines: Iterable[str], count: int, beam: int | None, terms: Terms | None
    ) -> Iterator[list[Translation]]:
        require(1 <= count <= MAX_NBEST, f"the n-best size must be from 1 to {MAX_NBEST}, not {count}")
        waiting = iter(as_lines(lines))
        self._decoder(beam)  # a bad beam is refused even with no lines
        while step := list(islice(waiting, max(1, _TRANSLATIONS_PER_STEP // count))):
            given = self._languages.encode(step, self.device, terms=terms)
            yield from assemble(self._decode(given.sentences, count, beam), given, step, self._languages, self._widths)

    def translate(self, lines: Iterable[str], *, beam: int | None = None, terms: Pairs = ()) -> list[str]:
        """One translation a line, raw or tokenised as the training text was. `terms` force given translations."""
        return [found[0].text for found in self._translations(lines, 1, beam, self._terms(terms))]

    def nbest(
        self, lines: Iterable[str], n: int = 1, *, beam: int | None = None, terms: Pairs = ()
    ) -> list[list[Translation]]:
        """Up to `n` distinct translations a line, best first, with their scores, features and links."""
        return list(self._translations(lines, n, beam, self._terms(terms)))

    def _whole_pairs(self, corpus: Bitext) -> tuple[list[int], Input]:
        """The pairs that are neither empty nor cut in pieces, and those encoded."""
        given = self._languages.encode(corpus.src, self.device, corpus.tgt)
        lengths = given.extra.lengths.cpu()
        rows = ((given.pieces == 1) & (lengths > 0) & (lengths <= 2 * MAX_PIECE)).nonzero()[:, 0].tolist()
        return rows, self._languages.encode(corpus[rows].src, self.device, corpus[rows].tgt)

    def tune(self, dev: Bitext, *, rounds: int = 5) -> float:
        """Fit the weights to a dev set. Returns its BLEU over the system's own tokens."""
        require(rounds >= 0, f"rounds must be at least 0, not {rounds}")
        rows, given = self._whole_pairs(dev)
        require(bool(rows), f"the dev set has no pair with 1 to {MAX_PIECE} tokens on both sides")
        decoder = self._decoder()
        self._weights, curve = tune_weights(
            lambda weights, count: replace(decoder, weights=weights, spare_paths=2).decode(given.sentences, count),
            given.extra,
            self._weights,
            rounds,
        )
        self._training["tuning"] = curve
        return max(curve)

    def _reference_scores(self, sentences: Sentences, references: Ragged) -> Tensor:
        """The model's score of each reference at its best alignment; -inf if the model cannot produce it."""
        return forced_scores(self._decoder(), sentences, references)

    @abstractmethod
    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """A summary of the system, or of what it knows about a word."""

    def _summary(self) -> list[str]:
        weights = [f"  {name}\t{' '.join(f'{value:.3f}' for value in values)}" for name, values in self.weights.items()]
        return [
            f"kind\t{self._kind}",
            f"text\t{'tokenised' if self.pretokenized else 'raw'}",
            f"language model\t{self._ngrams.starts[-1] - 2:,} n-grams up to order {self._ngrams.order}",
            "weights",
            *weights,
        ]

    @abstractmethod
    def _model_state(self) -> State: ...

    def save(self, path: FilePath) -> None:
        weights = self.weights
        added = {name: weights.pop(name) for name in self._added}
        shared = {"ngrams": self._ngrams.state(), "weights": weights, "added": added, "search": asdict(self.search)}
        state = {**self._languages.state(), **shared, "training": self._training, **self._model_state()}
        write_checkpoint(path, self._kind, state)

    def _restore(self, state: State) -> State:
        """Returns the weights of the user's own features."""
        self.weights, self._training = state["weights"], state["training"]
        self.search = SearchSettings(**state["search"])
        return dict(state["added"])
