"""Alignment models in a checkpoint, which holds tensors and plain values but no code."""

import copy
from collections.abc import Callable, Sequence

from torch import Tensor, nn

from torch_smt.models.base import AlignmentModel
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.hmm import Hmm
from torch_smt.models.model1 import Model1
from torch_smt.models.model2 import Model2
from torch_smt.models.model3 import Model3
from torch_smt.models.model4 import Model4
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import MissingCode
from torch_smt.runtime.movable import attributes

_BUILT_IN: dict[str, Callable[[], AlignmentModel]] = {
    kind.__name__: kind for kind in (Model1, Model2, DiagonalModel, Hmm, Model3, Model4)
}


def _is_plain(value: object) -> bool:
    """Whether a checkpoint gives the value back as it was."""
    if type(value) is dict:
        return all(isinstance(key, str | int) and _is_plain(item) for key, item in value.items())
    if type(value) is list:
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float, str, Tensor)


def is_built_in(model: AlignmentModel) -> bool:
    return type(model) in _BUILT_IN.values()


def model_state(model: AlignmentModel) -> State:
    """Returns the model's class by name, and those of its attributes that are plain values, models or modules.

    Any other attribute of a user's model, such as a function, must come from the instance that is given on loading.
    """
    own = attributes(model)
    return {
        "class": type(model).__name__,
        "is_built_in": is_built_in(model),
        "values": {name: value for name, value in own.items() if _is_plain(value)},
        "models": {name: model_state(value) for name, value in own.items() if isinstance(value, AlignmentModel)},
        "modules": {name: dict(value.state_dict()) for name, value in own.items() if isinstance(value, nn.Module)},
    }


def model_from_state(state: State, given: Sequence[AlignmentModel], call: str) -> AlignmentModel:
    """Rebuilds a model. One of a user's class starts as a copy of the instance in `given`, which `call` takes."""
    model: AlignmentModel
    if state["is_built_in"]:
        model = _BUILT_IN[state["class"]]()
    else:
        instances = [instance for instance in given if type(instance).__name__ == state["class"]]
        if not instances:
            raise MissingCode(f"was saved with your own {state['class']}: give one to {call}")
        model = copy.deepcopy(instances[0])
    vars(model).update(state["values"])
    for name, inner in state["models"].items():
        vars(model)[name] = model_from_state(inner, given, call)
    for name, parameters in state["modules"].items():
        vars(model)[name].load_state_dict(parameters)
    return model
