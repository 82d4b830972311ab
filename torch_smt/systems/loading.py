"""Loading a translator of any kind."""

from collections.abc import Callable, Sequence
from functools import partial

from torch_smt.decode.features import Feature
from torch_smt.runtime.checkpoint import State, read_checkpoint
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import MissingCode, SmtError
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.systems.locution_system import LocutionSystem
from torch_smt.systems.moses import read_moses
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.settings import MODELS
from torch_smt.systems.translator import Translator
from torch_smt.systems.word_model import Channel
from torch_smt.systems.word_system import WordSystem


def system_builders(
    features: Sequence[Feature] = (), model: Channel | None = None
) -> dict[str, Callable[[State], Translator]]:
    """For `read_checkpoint`, by kind."""

    def build(from_state: Callable[[State], Translator], state: State) -> Translator:
        system = from_state(state)
        given = {getattr(feature, "name", "") for feature in features}
        missing = state["added"].keys() - given
        if missing:
            raise MissingCode(f"was saved with your own {', '.join(sorted(missing))}: give it to load(features=...)")
        try:
            for feature in features:
                system.add_feature(feature)
            system.weights = state["added"]
        except SmtError as error:
            raise MissingCode(str(error)) from None
        return system

    readers: tuple[Callable[[State], Translator], ...] = (
        PhraseSystem.from_state,
        partial(WordSystem.from_state, model=model),
        LocutionSystem.from_state,
    )
    return {kind: partial(build, reader) for kind, reader in zip(MODELS, readers)}


def load(
    path: FilePath, *, features: Sequence[Feature] = (), device: Device = "auto", model: Channel | None = None
) -> Translator:
    """A saved translator, wherever it was trained, or the system that a `moses.ini` describes.

    A checkpoint holds no code, so classes of your own must be given again.

    Args:
        features: those that you added to the system.
        model: for a word system that was made with a subclass of `Model3` or `Model4`, an instance of it.

    Raises:
        SmtError: if the file is damaged or of another kind, or needs code that was not given.
    """
    if plain_suffix(path) != ".ini":
        return read_checkpoint(path, system_builders(features, model), resolve_device(device))
    system = read_moses(path, resolve_device(device))
    for feature in features:
        system.add_feature(feature)
    return system
