"""Phrase-based translation (Koehn, Och and Marcu 2003) under a log-linear model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.features.base import Feature, NgramFeature, WordCount
from torch_smt.decode.features.close_matches import CloseMatches
from torch_smt.decode.features.expected import MissingWords
from torch_smt.decode.features.neural import NeuralJumps, NeuralLexicon, NeuralWords, SentenceWords
from torch_smt.decode.features.phrase import CopyCount, PhraseCount, Reordering, TableScores, UnlinkedWords
from torch_smt.decode.features.trees import WordContext
from torch_smt.decode.features.unknown import NewWords, Readings
from torch_smt.decode.rescoring import FIRST_WEIGHTS, Rescoring
from torch_smt.decode.search.beam import Pruning
from torch_smt.decode.search.phrase_options import PhraseOptions
from torch_smt.decode.settings import SearchSettings
from torch_smt.glossary.context import ContextualGlossary
from torch_smt.glossary.trees import Trees
from torch_smt.lm.class_model import ClassLanguageModel
from torch_smt.lm.language_model import LanguageModel, train_language_model
from torch_smt.neural.global_lexicon import GlobalLexicon
from torch_smt.neural.network import WindowNetwork
from torch_smt.neural.sentence_network import SentenceNetwork
from torch_smt.phrases.own_entries import with_entries_from_phrases
from torch_smt.phrases.table import MOSES_SCORES, RARITY, UNLINKED, PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.movable import attributes, moved
from torch_smt.systems.given_lm import languages_with
from torch_smt.systems.language_pair import Input, LanguagePair
from torch_smt.systems.readings import Reader
from torch_smt.systems.translator import Translator
from torch_smt.systems.updating import grown_class_lm, grown_lm, grown_table, link_new_pairs, stand_ins
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import Vocabulary

_NEURAL_FEATURES: dict[str, Callable[[WindowNetwork], Feature]] = {
    "words": NeuralWords,
    "lexicon": NeuralLexicon,
    "jumps": NeuralJumps,
}


_SPELLINGS, _MATCHED_UP_TO = 3, 20_000
_LEAST_JUMP_COST, _CROWDING = 1.5, 5.0
"""In the language model's nats."""


@dataclass(frozen=True)
class _UnknownWords:
    """How a system deals with words that its corpus lacks."""

    are_read: bool = False
    transliterator: "PhraseSystem | None" = None
    new_words: NewWords | None = None


def _require_own(corpus: EncodedCorpus, name: str, *vocabularies: Vocabulary) -> None:
    pairs = zip(vocabularies, (corpus.src_vocabulary, corpus.tgt_vocabulary))
    require(all(theirs.words == ours.words for theirs, ours in pairs), f"{name} was made from another corpus")


class PhraseSystem(Translator):
    """A log-linear model over phrase pairs. It has all that a `Translator` has.

    Args:
        corpus: the `EncodedCorpus` or `LinkedCorpus` that the other parts were made from.
        table: from `build_phrase_table`.
        lm: by default `train_language_model(corpus)`.
        class_lm: from `train_class_model`.
        networks: from `train_network`, at most one of each kind.
        trees: from `grow_context_trees`.
        transliterator: from `train_transliterator`.
        affix_lm: from `train_affix_model`.
        global_lexicon: from `train_global_lexicon`.
        rescorer: from `train_rescorer`. It chooses among each sentence's 100 best translations.
        close_matches: keep the corpus, so that the pairs most like a sentence guide its translation. By default, if it
            is a memory or has at most 20,000 pairs.

    Attributes:
        table: its `PhraseTable`.
        class_lm: its `ClassLanguageModel`, or None.
        affix_lm: likewise.
        networks: its `WindowNetwork`s, by kind.
        global_lexicon: its `GlobalLexicon`, or None.
        rescorer: its `SentenceNetwork`, or None.

    Raises:
        SmtError: if a part numbers the words otherwise than the corpus does.
    """

    kind = "phrase"

    def __init__(
        self,
        corpus: EncodedCorpus | LinkedCorpus,
        table: PhraseTable,
        *,
        lm: LanguageModel | None = None,
        class_lm: ClassLanguageModel | None = None,
        networks: Iterable[WindowNetwork] = (),
        trees: ContextualGlossary | None = None,
        transliterator: "PhraseSystem | None" = None,
        affix_lm: ClassLanguageModel | None = None,
        global_lexicon: GlobalLexicon | None = None,
        rescorer: SentenceNetwork | None = None,
        close_matches: bool | None = None,
    ) -> None:
        history = corpus.history if isinstance(corpus, LinkedCorpus) else TrainingHistory()
        corpus, networks = corpus.corpus if isinstance(corpus, LinkedCorpus) else corpus, list(networks)
        _require_own(corpus, "the phrase table", table.src_vocabulary, table.tgt_vocabulary)
        if trees:
            _require_own(corpus, "the trees' glossary", trees.src_vocabulary, trees.tgt_vocabulary)
        fits = [len(network.src_tokens) == len(corpus.src_vocabulary) for network in networks]
        fits += [len(rescorer.src_features) == len(corpus.src_vocabulary)] if rescorer else []
        fits += [len(global_lexicon.src_vectors) == len(corpus.src_vocabulary)] if global_lexicon else []
        require(all(fits), "a network was made from another corpus")
        require(
            all(len(model.classes) == len(corpus.tgt_vocabulary) + 1 for model in (class_lm, affix_lm) if model),
            "the class model was made from another corpus",
        )
        by_kind = {network.kind: network.to(corpus.device) for network in networks}
        require(len(by_kind) == len(networks), "a system takes one network of each kind")
        lm, table, class_lms, trees, global_lexicon = moved(
            (lm or train_language_model(corpus), table, (class_lm, affix_lm), trees, global_lexicon), corpus.device
        )
        languages = languages_with(corpus, lm)
        new_words = (
            NewWords.of(corpus.tgt_text(), languages.tgt_vocabulary, corpus.device)
            if corpus.tokenizers[1].morphology
            else None
        )
        unknown = _UnknownWords(True, moved(transliterator, corpus.device), new_words)
        if close_matches is None:
            close_matches = corpus.lines.is_memory or len(corpus.pairs) <= _MATCHED_UP_TO
        matches = CloseMatches.of(corpus.used_pairs(), corpus.device) if close_matches else None
        self._set_up(
            languages, lm, table, class_lms, by_kind, trees.trees if trees else None, unknown, matches, global_lexicon
        )
        self._rescore_with(rescorer)
        curves = {kind: network.perplexities for kind, network in by_kind.items()}
        history = replace(history, networks=curves | ({"rescorer": list(rescorer.perplexities)} if rescorer else {}))
        self._record(corpus, history, **({"seed": networks[0].seed} if networks else {}))
        if self.word_order:  # languages that far apart gain from a wider search
            self.search = SearchSettings(beam=32, translations=20)

    def _set_up(
        self,
        languages: LanguagePair,
        lm: LanguageModel,
        table: PhraseTable,
        class_lms: Sequence[ClassLanguageModel | None],
        networks: dict[str, WindowNetwork],
        trees: Trees | None,
        unknown: _UnknownWords,
        matches: CloseMatches | None = None,
        global_lexicon: GlobalLexicon | None = None,
    ) -> None:
        self._unknown, self._matches, self.global_lexicon = unknown, matches, global_lexicon
        self.rescorer: SentenceNetwork | None = None
        self.table, (self.class_lm, self.affix_lm), self.networks, self._trees = table, class_lms, networks, trees
        features: list[Feature] = [
            TableScores("translation", table, 0, (0.35, 0.16, 0.21, 0.0)),
            WordCount(0.85 if class_lms[1] else 0.6),
            PhraseCount(0.1),
            CopyCount(),
        ]
        if table.reordering.shape[1]:
            features.append(Reordering(table))
        if table.scores.shape[1] > MOSES_SCORES:
            features += [
                TableScores("rarity", table, RARITY, [0.0]),
                TableScores("unlinked", table, UNLINKED, (0.45, 0.05))
                if table.scores.shape[1] > UNLINKED
                else UnlinkedWords(),
            ]
        if len(table.expected_words):
            features.append(MissingWords(table))
        if unknown.are_read:
            features.append(Readings())
        if unknown.new_words:
            features.append(unknown.new_words)
        for name, weight, model in zip(("class_lm", "affix_lm"), (0.2, 0.1), class_lms):
            features += [NgramFeature(model.ngrams, weight, name, model.classes)] if model else []
        features += [_NEURAL_FEATURES[kind](network) for kind, network in networks.items()]
        if global_lexicon:
            features.append(SentenceWords(global_lexicon))
        if trees:
            features.append(WordContext(trees))
        if matches:
            features.append(matches)
        self._assemble(languages, lm, PhraseOptions(table), features, lm_weight=0.32 if networks else 0.5, jump=0.1)
        self.search = SearchSettings(beam=16, translations=8)

    def _rescore_with(self, rescorer: SentenceNetwork | None) -> None:
        if rescorer:
            self.rescorer = rescorer.to(self.device)
            self._rescoring = Rescoring(self.rescorer, self._weights.new_tensor(FIRST_WEIGHTS))

    @classmethod
    def of_tables(cls, table: PhraseTable, lm: LanguageModel) -> "PhraseSystem":
        """Internal. For tokenised text, with no corpus."""
        system, languages = (
            cls.__new__(cls),
            LanguagePair(Tokenizer(), Tokenizer(), table.src_vocabulary, table.tgt_vocabulary),
        )
        cls._set_up(system, languages, lm, table, (None, None), {}, None, _UnknownWords())
        return system

    @property
    def _pruning(self) -> Pruning:  # type: ignore[override]
        """Tuning may leave jumps to the reordering features, whose estimates take every phrase as monotone."""
        lm, *_, jump = self._weights.tolist()
        return Pruning(max(0.0, _LEAST_JUMP_COST * lm - jump), max(0.0, _CROWDING * lm))

    @cached_property
    def _reader(self) -> Reader:
        return Reader(self.language_pair, self.table)

    def _transliterate(self, names: Sequence[str]) -> list[list[str]]:
        assert self._unknown.transliterator
        lists = self._unknown.transliterator.nbest([" ".join(name.lower()) for name in names], _SPELLINGS)
        return [
            [
                "".join(spelling.tokens).capitalize()
                for spelling in spellings
                if spelling.tokens and not spelling.unknown
            ]
            for spellings in lists
        ]

    def _prepared(self, encoded: Input) -> Input:
        encoded = super()._prepared(encoded)
        if Readings.name not in self.weights:
            return encoded
        positions = range(len(encoded.sentences.copies)) if encoded.order is None else encoded.order.argsort().tolist()
        guesses, new_words = self._reader.guesses(
            encoded, positions, self._transliterate if self._unknown.transliterator else None
        )
        return replace(encoded, sentences=replace(encoded.sentences, guesses=guesses), new_words=new_words)

    def _learn(self, pairs: Bitext) -> None:
        links = link_new_pairs(pairs, self.language_pair, self.table, self.word_order)
        if links is None:
            return
        corpus, new_words, added = links.corpus, self._unknown.new_words, self._added_features()
        src, tgt = (side.to(self.device) for side in (corpus.pairs.src, corpus.pairs.tgt))
        grown = {
            "src_vocabulary": corpus.src_vocabulary,
            "tgt_vocabulary": corpus.tgt_vocabulary,
            "table": grown_table(self.table, links),
            "ngrams": grown_lm(self.lm, corpus).ngrams,
            "close_matches": self._matches.plus(src, tgt) if self._matches else CloseMatches(src, tgt),
        }
        state = self.state() | {name: part.state() for name, part in grown.items()}  # type: ignore[attr-defined]
        if self.class_lm:
            stand_in = stand_ins(self.class_lm, tgt, len(corpus.tgt_vocabulary))
            for name, model in (("class_model", self.class_lm), ("affix_model", self.affix_lm)):
                state[name] = grown_class_lm(model, tgt, stand_in).state() if model else None
            for kind in self.networks.keys() - {"jumps"}:
                state["networks"][kind]["tgt_tokens"] = self.networks[kind].scorer().tokens(stand_in)
        if new_words:
            state["new_words"] = attributes(new_words.plus(NewWords.of(tgt, corpus.tgt_vocabulary, self.device)))
        system = type(self).from_state(state)
        for feature in added:
            system.add_feature(feature)
        system.weights = state["added"]
        vars(self).clear()
        vars(self).update(vars(system))

    def describe(self, word: str | None = None, *, limit: int = 10) -> str:
        """For a src word or phrase, its translations with P(tgt | src) and P(src | tgt)."""
        if word is None:
            return "\n".join([*self._summary(), f"phrase table\t{len(self.table):,} pairs"])
        require(limit >= 1, f"the limit must be at least 1, not {limit}")
        entries = self.table.translations(self.language_pair.src_tokens(word))[:limit]
        require(bool(entries), f"{word!r} is not in the phrase table as a src phrase")
        listed = [f"  {phrase}\t{direct:.3f}\t{inverse:.3f}" for phrase, direct, inverse in entries]
        return "\n".join([f"{word}\tP(tgt | src)\tP(src | tgt)", *listed])

    def _model_state(self) -> State:
        return {
            "table": self.table.state(),
            "class_model": self.class_lm.state() if self.class_lm else None,
            "affix_model": self.affix_lm.state() if self.affix_lm else None,
            "networks": {kind: dict(network.state_dict()) for kind, network in self.networks.items()},
            "global_lexicon": self.global_lexicon.state() if self.global_lexicon else None,
            "rescorer": self.rescorer.state() if self.rescorer else None,
            "trees": self._trees.state() if self._trees else None,
            "close_matches": self._matches.state() if self._matches else None,
            "reads_unknown": self._unknown.are_read,
            "transliterator": self._unknown.transliterator.state() if self._unknown.transliterator else None,
            "new_words": attributes(self._unknown.new_words) if self._unknown.new_words else None,
        }

    @classmethod
    def from_state(cls, state: State) -> "PhraseSystem":
        system, languages, curves = (
            cls.__new__(cls),
            LanguagePair.from_state(state),
            state["training"].get("networks", {}),
        )
        table = PhraseTable.from_state(state["table"], languages.src_vocabulary, languages.tgt_vocabulary)
        cls._set_up(
            system,
            languages,
            LanguageModel.from_state(state),
            with_entries_from_phrases(table) if table.scores.shape[1] == UNLINKED else table,
            [
                ClassLanguageModel.from_state(state[name]) if state[name] else None
                for name in ("class_model", "affix_model")
            ],
            {
                kind: WindowNetwork.from_state(kind, tables, curves.get(kind, ()))
                for kind, tables in state["networks"].items()
            },
            Trees(**state["trees"]) if state["trees"] else None,
            _UnknownWords(
                state["reads_unknown"],
                cls.from_state(state["transliterator"]) if state["transliterator"] else None,
                NewWords(**state["new_words"]) if state["new_words"] else None,
            ),
            CloseMatches.from_state(state["close_matches"]) if state["close_matches"] else None,
            GlobalLexicon.from_state(state["global_lexicon"]) if state.get("global_lexicon") else None,
        )
        cls._rescore_with(system, SentenceNetwork.from_state(state["rescorer"]) if state["rescorer"] else None)
        cls._restore(system, state)
        return system
