"""Everything that `train` can be told."""

from dataclasses import dataclass

from torch_smt.corpus.settings import EncodeSettings
from torch_smt.decode.settings import MAX_BEAM
from torch_smt.lm.settings import LanguageModelSettings
from torch_smt.runtime.errors import require
from torch_smt.runtime.settings import setting

MODELS = ("phrase", "word", "locution")
PRESETS = ("fast", "default", "best")
TUNING_METRICS = ("both", "bleu", "chrf")


@dataclass(frozen=True, kw_only=True)
class TrainSettings(EncodeSettings, LanguageModelSettings):
    """What `train` can be told."""

    tuning_rounds: int = setting(5, "rounds of tuning on the dev set; 0 keeps the initial weights", low=0)
    tuning_metric: str = setting(TUNING_METRICS[0], "what tuning aims at", choices=TUNING_METRICS)
    seed: int = setting(0, "for the held-out pairs and the neural model", low=0, high=2**62)
    check_inputs: bool = setting(True, "refuse an input that seems swapped, shifted or in another language")
    phrase_length: int = setting(7, "phrase model: most words on a side of a phrase pair", low=1, high=7)
    prune_phrases: bool = setting(True, "phrase model: leave out the unlikely phrase pairs that were seen only once")
    classes: int = setting(200, "phrase model: word classes of the class language model; 0 for none", low=0, high=2000)
    neural_passes: int = setting(
        4, "phrase model: passes of the neural model, fewer on a large corpus; 0 for none", low=0
    )
    rescorer_passes: int = setting(0, "phrase model: passes of a recurrent network that rescores translations", low=0)
    beam: int = setting(0, "the beam to tune and save the system with; 0 for its usual one", low=0, high=MAX_BEAM)
    word_order: str = setting(
        "auto",
        "phrase model: put the src in tgt order first; auto, if held-out pairs gain",
        choices=("auto", "on", "off"),
    )
    translation_memory: str = setting(
        "auto",
        "give a known src its approved translation; auto, if the corpus is a memory or catalogue",
        choices=("auto", "on", "off"),
    )
    close_matches: bool | None = setting(
        None, "phrase model: store the pairs whole, so that the nearest guide a sentence; by default, with a memory"
    )
    context_trees: bool = setting(True, "phrase model: score each word's translation by decision trees")
    arrangement: str = setting("beam", "locution model: bag ignores the src order", choices=("beam", "bag"))
    model1_passes: int = setting(3, "word model: passes of Model 1", low=1)
    model2: str = setting("diagonal", "word model: Model 2's positions", choices=("diagonal", "table"))
    model2_passes: int = setting(2, "word model: passes of Model 2", low=0)
    hmm_passes: int = setting(4, "word model: passes of the HMM", low=0)
    model3_passes: int = setting(3, "word model: passes of Model 3", low=0)
    model4_passes: int = setting(0, "word model: passes of Model 4; with any, it translates by Model 4", low=0)
    insertions: int = setting(1, "word model: words of fertility 0 that may come in a row", low=0, high=4)
    fertility_span: int = setting(4, "word model: widest src stretch that one tgt word translates", low=1, high=6)

    @classmethod
    def preset(cls, name: str) -> "TrainSettings":
        """`fast`, `default` or `best`. Change a field of the result with `dataclasses.replace`."""
        require(name in PRESETS, f"preset must be one of {', '.join(PRESETS)}, not {name!r}")
        if name == "fast":
            return cls(neural_passes=0, phrase_length=5, tuning_rounds=2, beam=8)
        return cls(neural_passes=10, rescorer_passes=8, beam=48) if name == "best" else cls()
