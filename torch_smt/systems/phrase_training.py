"""The phrase system's stages: links, and from them phrases, language models, networks and trees."""

from dataclasses import dataclass
from functools import cached_property, partial

import torch
from torch import Tensor

from torch_smt.align.corpus_links import train_and_link
from torch_smt.align.linker import Linker
from torch_smt.align.settings import AlignSettings
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.glossary.context import grow_word_trees
from torch_smt.glossary.trees import Trees
from torch_smt.lm.kneser_ney import kneser_ney
from torch_smt.lm.language_model import estimate_ngrams
from torch_smt.lm.ngrams import NgramModel
from torch_smt.models.word_classes import induce_classes
from torch_smt.neural import labels as word_labels
from torch_smt.neural.network import NeuralModel
from torch_smt.neural.training import train_neural_model
from torch_smt.phrases.building import PLACE_BITS, LinkedCorpus
from torch_smt.phrases.table import PhraseTable
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.progress import log
from torch_smt.runtime.stages import Job, Stages
from torch_smt.systems.phrase_system import ClassModel, PhraseSystem
from torch_smt.systems.preparation import Prepared
from torch_smt.systems.settings import TrainSettings
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import END, PAD, RESERVED

FEWEST_PAIRS_FOR_NEURAL = 1000
_RARE_WORD_CLASSES = 100
_CLASS_ORDER = 6
_SHARE_OF_PASSES = {"words": 1.0, "lexicon": 0.5, "jumps": 0.25}
_TOKENS_FOR_ALL_PASSES = 700_000
"""A larger corpus needs fewer passes."""
# Each stage leaves less of the memory to the next.
_NGRAMS_SHARE, _CLASS_NGRAMS_SHARE = 0.6, 0.35
_BYTES_PER_SAMPLED_TOKEN = 550


def link_stage(prepared: Prepared, cache: Stages) -> tuple[Ragged, State]:
    """Each pair's links, held-out pairs included, and what a report shows of the aligner."""

    def link() -> State:
        linker = Linker(AlignSettings(), prepared.device)
        links = train_and_link(linker, prepared.corpus, stages=cache).by_line(PLACE_BITS)
        history = {"agreement": linker.history, "jumps": linker.tables[0]["jumps"].mean(0).tolist()}
        return {"places": links.values, "offsets": links.offsets, "history": history}

    state = cache.run("links", [], link, torch.device("cpu"))
    cache.drop_passes()
    return Ragged(state["places"], state["offsets"]), state["history"]


def _examples(kind: str, text: LinkedText) -> tuple[Ragged, Tensor]:
    """What a network predicts in each sentence, and the src token that each item belongs to."""
    src = text.src.text
    if kind == "words":
        return text.tgt.text, word_labels.centers(text)
    if kind == "lexicon":
        return src.with_values(word_labels.translations(text)), torch.arange(len(src.values), device=src.device)
    tokens, labels = word_labels.jumps(text)
    return Ragged(labels, text.src.linked_before[src.offsets]), tokens


@dataclass(frozen=True)
class PhraseTraining:
    prepared: Prepared
    links: Ragged
    settings: TrainSettings

    @property
    def _corpus(self) -> LinkedCorpus:
        corpus = self.prepared.corpus
        return LinkedCorpus(
            corpus.src, corpus.tgt, self.links, self.prepared.used.nonzero()[:, 0], self.prepared.device
        )

    @property
    def _sizes(self) -> tuple[int, int]:
        return len(self.prepared.languages.src_vocabulary), len(self.prepared.languages.tgt_vocabulary)

    @cached_property
    def _sample(self) -> LinkedText:
        """What the networks and trees learn from: all pairs, if they fit."""
        return self._corpus.sample(working_bytes(self.prepared.device) // _BYTES_PER_SAMPLED_TOKEN)

    @cached_property
    def _rare_word_classes(self) -> list[Tensor]:
        """For each side. The networks share them."""
        sides = self._sample.src.text, self._sample.tgt.text
        return [induce_classes(*side, _RARE_WORD_CLASSES, 4) for side in zip(sides, self._sizes)]

    def _ngrams(self) -> State:
        text, device = self.prepared.tgt_text, self.prepared.device
        return estimate_ngrams(text, self._sizes[1], self.settings, device, _NGRAMS_SHARE).state()

    def _class_model(self) -> State:
        text, device, count = self.prepared.tgt_text, self.prepared.device, self.settings.classes
        ids = induce_classes(text, self._sizes[1], count, device=device) + RESERVED - 1
        ids[PAD], ids[END] = PAD, END
        ids = torch.cat([ids, ids[1:2]])  # words that pass through read the last entry
        classes = text.stored(table=ids.cpu().int())
        ngrams = kneser_ney(classes, RESERVED + count, _CLASS_ORDER, device, _CLASS_NGRAMS_SHARE, warn=False)
        log.info(f"class language model: {ngrams.starts[-1] - 2:,} n-grams over {count} classes")
        return {"classes": ids, "ngrams": ngrams.state()}

    def _network(self, kind: str) -> State:
        text, (src_classes, classes) = self._sample, self._rare_word_classes
        if kind == "jumps":
            classes = classes.new_ones(RESERVED + word_labels.JUMP_BUCKETS**2)
        items, centers = _examples(kind, text)
        size = len(centers) + len(items)
        passes = self.settings.neural_passes * _SHARE_OF_PASSES[kind] * min(1, _TOKENS_FOR_ALL_PASSES / size) ** 0.5
        wanted, seed, name = int(passes * size), self.settings.seed, f"neural {kind}"
        model, curve = train_neural_model(
            text.src.text, items, centers, (src_classes, classes), wanted, seed, name, kind != "jumps"
        )
        return {"model": model.state(), "curve": curve}

    def run(self, stages: Stages) -> PhraseSystem:
        settings = self.settings
        has_networks = settings.neural_passes and int(self.prepared.used.sum()) >= FEWEST_PAIRS_FOR_NEURAL
        kinds = list(_SHARE_OF_PASSES) if has_networks else []
        jobs: dict[str, Job] = {
            "phrases": (settings.phrase_length, lambda: self._corpus.phrase_table(settings.phrase_length).state()),
            "ngrams": ((settings.order, settings.smoothing), self._ngrams),
        }
        if settings.classes:
            jobs["classes"] = settings.classes, self._class_model
        for kind in kinds:
            jobs[f"neural-{kind}"] = (settings.neural_passes, settings.seed), partial(self._network, kind)
        if settings.context_trees:
            jobs["trees"] = [], lambda: grow_word_trees(self._sample, self._sizes[0]).state()
        found = stages.run_apart(jobs)
        vars(self).pop("_sample", None)
        classes, trees = found.get("classes"), found.get("trees")
        system = PhraseSystem(
            self.prepared.languages,
            NgramModel.from_state(found["ngrams"]),
            PhraseTable.from_state(found["phrases"]),
            ClassModel(classes["classes"], NgramModel.from_state(classes["ngrams"])) if classes else None,
            {kind: NeuralModel.from_state(found[f"neural-{kind}"]["model"]) for kind in kinds},
            Trees(**trees) if trees else None,
        )
        system._training["networks"] = {kind: found[f"neural-{kind}"]["curve"] for kind in kinds}
        return system
