"""An n-gram model of induced word classes (Brown et al. 1992), which can look further back than one of words."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.lm.kneser_ney import kneser_ney
from torch_smt.lm.ngrams import NgramModel
from torch_smt.models.word_classes import induce_classes
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.progress import log
from torch_smt.runtime.stages import Stages
from torch_smt.text.vocabulary import END, PAD, RESERVED, UNKNOWN

_ORDER = 6
_SHARE_OF_MEMORY = 0.35


@dataclass(frozen=True, eq=False, repr=False)
class ClassLanguageModel(Movable):
    """A 6-gram model of the tgt words' classes, from `train_class_model`.

    Attributes:
        classes: [tgt words + 1] each word's class. The last entry serves words that pass through.
    """

    classes: Tensor  # as ids of `ngrams`
    ngrams: NgramModel

    def state(self) -> State:
        return {"classes": self.classes, "ngrams": self.ngrams.state()}

    @classmethod
    def from_state(cls, state: State) -> "ClassLanguageModel":
        return cls(state["classes"], NgramModel.from_state(state["ngrams"]))


def train_class_model(
    corpus: EncodedCorpus, classes: int = 200, *, cache: FilePath | None = None
) -> ClassLanguageModel:
    """Induces so many classes of the tgt words, and counts their n-grams.

    Args:
        cache: a folder that keeps the result for a rerun.
    """
    require(1 <= classes <= 2000, f"classes must be from 1 to 2000, not {classes}")
    text, words, device = corpus.tgt_text(), len(corpus.tgt_vocabulary), corpus.device

    def train() -> State:
        ids = induce_classes(text, words, classes, device=device) + RESERVED - 1
        ids[PAD], ids[END] = PAD, END
        ids = torch.cat([ids, ids[UNKNOWN, None]])
        class_text = text.stored(table=ids.cpu().int())
        ngrams = kneser_ney(class_text, RESERVED + classes, _ORDER, device, _SHARE_OF_MEMORY, warn=False)
        log.info(f"class language model: {ngrams.starts[-1] - 2:,} n-grams over {classes} classes")
        return ClassLanguageModel(ids, ngrams).state()

    return ClassLanguageModel.from_state(Stages(cache, device, text, words).run("classes", classes, train))
