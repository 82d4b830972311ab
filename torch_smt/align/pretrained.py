"""Loads a pretrained encoder through `transformers`, without running any code that comes with it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch

from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.memory import batch_items

_HOW_TO_INSTALL = "install the extra `encoder`, as in pip install '.[encoder]'"
_LONGEST_WINDOW = 512
_PIECES_ON_CPU = 2048
_GPU_BYTES_PER_PIECE = 500_000


@contextmanager
def _library_quiet() -> Iterator[None]:
    """Hides transformers' report of the weights that are not used, which here are the upper layers and the heads."""
    from transformers.utils import logging

    verbosity = logging.get_verbosity()
    has_bars = logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if has_bars:
            logging.enable_progress_bar()


def _precision(device: torch.device) -> torch.dtype:
    """Returns a type of 16 bits where the device has instructions for one."""
    if device.type != "cpu":
        return torch.float16
    has_instructions = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.bfloat16 if has_instructions() else torch.float32


def _load(name: str, dtype: torch.dtype, share_of_layers: float) -> tuple[Any, Any]:
    from transformers import AutoConfig, AutoModel, AutoTokenizer

    config = AutoConfig.from_pretrained(name, trust_remote_code=False)
    require(not config.is_encoder_decoder, "it has a decoder too; give a model such as BERT or XLM-R")
    config.num_hidden_layers = math.ceil(share_of_layers * config.num_hidden_layers)
    tokenizer = AutoTokenizer.from_pretrained(
        name, trust_remote_code=False, add_prefix_space=True, split_special_tokens=True
    )
    require(len(tokenizer) > len(tokenizer.all_special_ids), "it has no tokeniser")

    # Through these entries a model's configuration could have the library fetch compiled kernels from the Hub.
    require(getattr(config, "quantization_config", None) is None, "it is quantised; give the model that it came from")
    own_kernels = {"attn_implementation": None, "experts_implementation": None}
    model, report = AutoModel.from_pretrained(
        name,
        config=config,
        dtype=dtype,
        trust_remote_code=False,
        weights_only=True,
        output_loading_info=True,
        **own_kernels,
    )
    missing = sorted(key for key in report["missing_keys"] if not key.startswith("pooler."))
    require(not missing, f"it lacks weights, such as {''.join(missing[:1])}")
    require(len(tokenizer) <= model.get_input_embeddings().num_embeddings, "its tokeniser is another model's")
    return tokenizer, model.eval()


def load_pretrained(name: str, device: torch.device, share_of_layers: float = 1.0) -> tuple[Any, Any]:
    """Returns the tokeniser, and the model with that share of its layers. `name` is a folder, or a name on the Hub."""
    require(find_spec("transformers") is not None, f"an encoder needs transformers: {_HOW_TO_INSTALL}")
    is_path = name.startswith((".", "~")) or Path(name).is_absolute() or Path(name).exists()
    require(Path(name).is_dir() or not is_path, f"{name}: cannot load the encoder: it is not a folder")
    try:
        with _library_quiet():
            tokenizer, model = _load(name, _precision(device), share_of_layers)
    except Exception as error:  # the library has no one class for a model that is missing or damaged
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise SmtError(f"{name}: cannot load the encoder: {cause}") from None
    return tokenizer, model.to(device)


def longest_window(tokenizer: Any, model: Any) -> int:
    """Returns the most pieces that the model can read at once, with its marks."""
    positions = getattr(model.config, "max_position_embeddings", _LONGEST_WINDOW) - 2  # XLM-R counts them from 2
    return min(positions, tokenizer.model_max_length, _LONGEST_WINDOW)


def pieces_per_step(device: torch.device) -> int:
    return batch_items(device, _PIECES_ON_CPU, _GPU_BYTES_PER_PIECE)
