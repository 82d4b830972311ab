"""What a phrase system asks of each of its parts."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

from torch_smt.align.linking import link_words
from torch_smt.align.settings import AlignSettings
from torch_smt.checks.evidence import Evidence, evidence_of
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.log_linear import AnyFeature
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import silenced
from torch_smt.systems.language_pair import Input, LanguagePair
from torch_smt.systems.settings import TrainSettings
from torch_smt.tensors.ragged import Ragged

Model = TypeVar("Model")


@dataclass(frozen=True)
class Material:
    """What a new system is made from."""

    source: EncodedCorpus | LinkedCorpus
    asked_for: frozenset[str]  # the parts that the constructor was given as True

    @property
    def corpus(self) -> EncodedCorpus:
        return self.source.corpus if isinstance(self.source, LinkedCorpus) else self.source

    @cached_property
    def evidence(self) -> Evidence:
        """The corpus's words and links, as the checks learn from them."""
        if isinstance(self.source, LinkedCorpus):
            return evidence_of(self.source)
        with silenced():
            return evidence_of(link_words(self.source, AlignSettings.fast()))


@dataclass(frozen=True)
class SystemView:
    """What a part may read of its system."""

    languages: LanguagePair
    table: PhraseTable
    parts: Mapping[str, Any]  # the model of each part


@dataclass(frozen=True)
class Update:
    """The pairs that a system is learning in `update`."""

    links: LinkedCorpus  # the new pairs alone, in the system's ids
    languages: LanguagePair  # the system's, with the pairs' new words at the end of each vocabulary
    parts: Mapping[str, Any]  # the model of each part, as it was before

    @property
    def src(self) -> Ragged:
        """The new src sentences, as ids on the system's device."""
        return self.links.corpus.pairs.src.to(self.links.corpus.device)

    @property
    def tgt(self) -> Ragged:
        """Their translations, likewise."""
        return self.links.corpus.pairs.tgt.to(self.links.corpus.device)


class Part(ABC, Generic[Model]):
    """Says how one kind of model is trained, scores translations, learns new pairs, and is saved.

    A part holds no data itself. The system holds the part's model, and hands it to each method. A model may be a
    tensor, a dict or dataclass of tensors, an `nn.Module` or a `Movable`: each follows the system to its device.
    No method may change a model in place, since other threads may be translating with it.

    Only `features`, `state` and `from_state` must be written, with `train` or `from_corpus`.
    """

    name: str
    """The part's keyword in `PhraseSystem(...)`, its attribute on the system, and its key in a checkpoint."""

    def train(self, links: LinkedCorpus, settings: TrainSettings, cache: FilePath | None) -> Model | bool | None:
        """Returns what `train` gives the system's constructor for this part. Write it for a model that takes time."""
        return None

    def from_corpus(self, material: Material) -> Model | None:
        """Returns the model that the constructor makes when it is given none, or True. Write it for a quick model."""
        return None

    def accepted(self, given: Any, table: PhraseTable) -> Model:
        """Returns the model for what a user gives. Raises `SmtError` if that numbers words otherwise than the table."""
        return given

    @abstractmethod
    def features(self, model: Model) -> Sequence[AnyFeature]:
        """Returns the features that score translations by the model."""

    def prepared(self, model: Model, encoded: Input, system: SystemView) -> Input:
        """Returns the input as the search is to see it, such as with more options."""
        return encoded

    def updated(self, model: Model, update: Update) -> Model:
        """Returns a model that has also learned the new pairs. If it stays as it is, it will meet ids past its own."""
        return model

    def started(self, update: Update) -> Model | None:
        """Returns a model of the new pairs alone, for a system that had none."""
        return None

    def summary(self, model: Model) -> list[str]:
        """Returns lines for `inspect`."""
        return []

    @abstractmethod
    def state(self, model: Model) -> State:
        """Returns the model as a dict of tensors, numbers, strings, and lists and dicts of those."""

    @abstractmethod
    def from_state(self, state: State, languages: LanguagePair) -> Model:
        """Returns the model that `state` gave. The tensors are on the system's device already."""
