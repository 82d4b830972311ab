"""The network that reads a whole src sentence, in no order, and says which tgt words it calls for."""

from typing import Any

from numpy import ndarray
from torch import Tensor

from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.features import Feature
from torch_smt.decode.options import Options
from torch_smt.neural.global_lexicon import GlobalLexicon, train_global_lexicon
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.late import late_vector_kernel
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.parts.networks import FEWEST_PAIRS_FOR_NETWORKS
from torch_smt.systems.parts.part import Part
from torch_smt.systems.settings import TrainSettings
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.text.vocabulary import UNKNOWN, known_ids


class SentenceWords(Feature):
    """For each tgt word, the log of how much likelier the whole src sentence makes it."""

    name = "global_lexicon"
    initial_weights = (0.45,)

    def __init__(self, model: GlobalLexicon) -> None:
        self.model = model

    def score(self, options: Options) -> Tensor:
        """`GlobalLexicon.gains` would score every word of the vocabulary, and round by the batch's shape."""
        model = self.model
        sentence_vectors = model.sentence_vectors(options.source.words)
        if uses_kernels(sentence_vectors.device):
            sums = sentence_vectors.new_zeros(len(options))
            _sum_gains(*arrays(model.tgt_vectors, model.bias, sentence_vectors, options.sentence, options.words, sums))
            return sums[:, None]

        # Many options share a word, so each word of a sentence is scored once.
        words = known_ids(options.words, len(model.bias))
        keys, places = pair_keys(options.sentence[:, None], words).unique(return_inverse=True)
        sentence, word = split_keys(keys)
        gains = (sentence_vectors[sentence] * model.tgt_vectors[word]).sum(1) + model.bias[word]
        return (gains[places] * (words > UNKNOWN)).sum(1, keepdim=True)


@late_vector_kernel
def _sum_gains(
    vectors: ndarray, bias: ndarray, sentence_vectors: ndarray, sentences: ndarray, words: ndarray, sums: ndarray
) -> None:
    for option, sentence in enumerate(sentences):
        for word in words[option]:
            if UNKNOWN < word < len(bias):
                gain = bias[word]
                for column in range(vectors.shape[1]):
                    gain += sentence_vectors[sentence, column] * vectors[word, column]
                sums[option] += gain


class GlobalLexiconPart(Part[GlobalLexicon]):
    name = "global_lexicon"

    def train(self, links: LinkedCorpus, settings: TrainSettings, cache: FilePath | None) -> GlobalLexicon | None:
        if not settings.neural_passes or len(links.corpus) < FEWEST_PAIRS_FOR_NETWORKS:
            return None
        return train_global_lexicon(links.corpus, seed=settings.seed, cache=cache)

    def accepted(self, given: Any, table: PhraseTable) -> GlobalLexicon:
        require(isinstance(given, GlobalLexicon), "global_lexicon must be a GlobalLexicon")
        require(len(given.src_vectors) == len(table.src_vocabulary), "a network was made from another corpus")
        return given

    def features(self, model: GlobalLexicon) -> list[Feature]:
        return [SentenceWords(model)]

    def state(self, model: GlobalLexicon) -> State:
        return model.state()

    def from_state(self, state: State, languages: LanguagePair) -> GlobalLexicon:
        return GlobalLexicon.from_state(state)


PARTS = [GlobalLexiconPart()]
