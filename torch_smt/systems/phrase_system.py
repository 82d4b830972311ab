"""Phrase-based translation (Koehn, Och and Marcu 2003) under a log-linear model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.settings import SearchSettings
from torch_smt.lm.language_model import LanguageModel, train_language_model
from torch_smt.neural.network import KINDS, WindowNetwork
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.movable import moved
from torch_smt.systems.engine import Engine
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.part import Material
from torch_smt.systems.parts.registry import all_parts
from torch_smt.systems.phrase_model import PhraseModel
from torch_smt.systems.translator import CHANGING, Translator

USUAL_SEARCH = SearchSettings(beam=16, translations=8)
_SEARCH_AFTER_REORDERING = SearchSettings(beam=32, translations=20)
"""Languages whose word orders are that far apart gain from a wider search."""


def _network_parts(networks: Iterable[WindowNetwork]) -> dict[str, WindowNetwork]:
    networks = list(networks)
    require(all(isinstance(network, WindowNetwork) for network in networks), "networks must be WindowNetworks")
    parts = {f"neural_{network.kind}": network for network in networks}
    require(len(parts) == len(networks), "a system takes one network of each kind")
    return parts


def _engine_of(
    source: EncodedCorpus | LinkedCorpus, table: PhraseTable, lm: LanguageModel | None, given: Mapping[str, Any]
) -> Engine[PhraseModel]:
    material = Material(source, frozenset(name for name, choice in given.items() if choice is True))
    corpus = material.corpus
    same_src = table.src_vocabulary.words == corpus.src_vocabulary.words
    same_tgt = table.tgt_vocabulary.words == corpus.tgt_vocabulary.words
    require(same_src and same_tgt, "the phrase table was made from another corpus")

    # 1. Take the parts that were given, and make those that need only the corpus.
    parts = {}
    for name, part in all_parts().items():
        model = given.get(name)
        if model is None or model is True:
            parts[name] = part.from_corpus(material)
        elif model is not False:
            parts[name] = moved(part.accepted(model, table), corpus.device)
    model = PhraseModel(moved(table, corpus.device)).with_parts(parts)

    # 2. Note what the stages were told, and what they measured.
    arguments = dict(table.arguments)
    curves = {}
    for name, trained in given.items():
        arguments |= getattr(trained, "arguments", {})
        if hasattr(trained, "seed"):
            arguments["seed"] = trained.seed
        if hasattr(trained, "perplexities"):
            curves[name.removeprefix("neural_")] = list(trained.perplexities)
    history = source.history if isinstance(source, LinkedCorpus) else TrainingHistory()

    lm = moved(lm or train_language_model(corpus), corpus.device)
    return replace(
        Engine.of_corpus(corpus, lm, model, arguments),
        search=_SEARCH_AFTER_REORDERING if corpus.word_order else USUAL_SEARCH,
        removed=tuple(name for name, choice in given.items() if choice is False),
        history=replace(history, networks=curves),
    )


class PhraseSystem(Translator[PhraseModel]):
    """A log-linear model over phrase pairs. It has all that a `Translator` has.

    Each part is also an attribute, which is None if the system lacks it. Assign another model to change it, or None.

    Args:
        corpus: the `EncodedCorpus` or `LinkedCorpus` that the other parts were made from.
        table: from `build_phrase_table`.
        lm: by default `train_language_model(corpus)`.
        networks: from `train_network`, at most one of each kind.
        parts: the other parts, by name. These are `class_lm` from `train_class_model`, `affix_lm` from
            `train_affix_model`, `trees` from `grow_context_trees`, `transliterator` from `train_transliterator`,
            `global_lexicon` from `train_global_lexicon`, and `rescorer` from `train_rescorer`, which chooses among each
            sentence's 100 best translations. `close_matches=True` stores the corpus, so that the pairs most like a
            sentence guide its translation; that is the default only if the corpus is a translation memory.
            `letters=False` leaves out the count of letters, which raw text of 1,000 pairs or more has.

    Raises:
        SmtError: if a part numbers the words otherwise than the corpus does.
    """

    def __init__(
        self,
        corpus: EncodedCorpus | LinkedCorpus | Engine[PhraseModel],
        table: PhraseTable | None = None,
        *,
        lm: LanguageModel | None = None,
        networks: Iterable[WindowNetwork] = (),
        **parts: Any,
    ) -> None:
        if isinstance(corpus, Engine):
            super().__init__(corpus)
            return
        if unknown := parts.keys() - all_parts().keys():
            raise TypeError(f"a phrase system has no part named {min(unknown)!r}; it has {', '.join(all_parts())}")
        if not isinstance(table, PhraseTable):
            raise TypeError("a phrase system needs a PhraseTable")
        super().__init__(_engine_of(corpus, table, lm, {**_network_parts(networks), **parts}))

    @property
    def table(self) -> PhraseTable:
        """Its `PhraseTable`. Another of the same words can be assigned, such as a `filtered` one."""
        return self.engine.model.table

    @table.setter
    def table(self, table: PhraseTable) -> None:
        require(isinstance(table, PhraseTable), "table must be a PhraseTable")
        with CHANGING:
            for own, given in (
                (self.src_vocabulary, table.src_vocabulary),
                (self.tgt_vocabulary, table.tgt_vocabulary),
            ):
                require(own.words[: len(given)] == given.words, "the phrase table was made from another corpus")
            model = replace(self.engine.model, table=moved(table, self.device))
            self._change(model=model, provenance=self.provenance.plus(table.arguments))

    @property
    def networks(self) -> Mapping[str, WindowNetwork]:
        """Its `WindowNetwork`s, by kind. To change them, assign a whole list or dict."""
        parts = self.engine.model.parts
        return MappingProxyType({kind: parts[f"neural_{kind}"] for kind in KINDS if f"neural_{kind}" in parts})

    @networks.setter
    def networks(self, networks: Iterable[WindowNetwork] | Mapping[str, WindowNetwork]) -> None:
        given = _network_parts(networks.values() if isinstance(networks, Mapping) else networks)
        self._assign_parts({f"neural_{kind}": given.get(f"neural_{kind}") for kind in KINDS})

    def _assign_parts(self, given: Mapping[str, Any]) -> None:
        with CHANGING:
            engine = self.engine
            model = engine.model
            removed = list(engine.removed)
            for name, new in given.items():
                if new is None or new is False:
                    model = model.with_parts({name: None})
                    removed.append(name)
                elif new is not model.parts.get(name):
                    accepted = all_parts()[name].accepted(new, model.table)
                    model = model.with_parts({name: moved(accepted, engine.device)})
                    removed = [other for other in removed if other not in (name, *model.feature_names(name))]
            self._change(model=model, removed=tuple(dict.fromkeys(removed)))

    def __getattr__(self, name: str) -> Any:
        """Returns a part's model. Python asks this only for names that are not ordinary attributes."""
        if name not in all_parts():
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return self.engine.model.parts.get(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in all_parts():
            self._assign_parts({name: value})
        else:
            super().__setattr__(name, value)

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """Returns a summary, or a src word's or phrase's translations with P(tgt | src) and P(src | tgt)."""
        if word is None:
            parts = self.engine.model.parts
            part_lines = [line for name, model in parts.items() for line in all_parts()[name].summary(model)]
            return self._summary(f"phrase table\t{len(self.table):,} pairs", *part_lines)
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        entries = self.table.translations(self.language_pair.src_tokens(word))[:limit]
        require(bool(entries), f"{word!r} is not in the phrase table as a src phrase")
        listed = [f"  {phrase}\t{direct:.3f}\t{inverse:.3f}" for phrase, direct, inverse in entries]
        return "\n".join([f"{word}\tP(tgt | src)\tP(src | tgt)", *listed])

    @classmethod
    def from_state(cls, state: State) -> "PhraseSystem":
        languages = LanguagePair.from_state(state)
        return cls(Engine.from_state(state, languages, PhraseModel.from_state(state, languages)))
