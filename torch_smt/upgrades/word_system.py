"""Before format 5, a word system had only Model 3, and its tables could not be read without this package."""

import torch

from torch_smt.models.hmm import Hmm
from torch_smt.models.model3 import Model3
from torch_smt.models.storage import model_state
from torch_smt.runtime.checkpoint import State
from torch_smt.tensors.lookup import split_keys
from torch_smt.text.vocabulary import Vocabulary


def open_tables(content: State) -> None:
    """Moves the three tables into the entry `tables`. The words' frequencies were not kept, and become 0."""
    if content["kind"] != "word":
        return
    src_words = list(Vocabulary.from_state(content["src_vocabulary"]).words)
    tgt_words = list(Vocabulary.from_state(content["tgt_vocabulary"]).words)
    keys = content["table"].pop("keys")
    model_tables = content.pop("model3")
    content["tables"] = {
        "src_words": src_words,
        "tgt_words": tgt_words,
        "word_pairs": torch.stack(split_keys(keys)).int(),
        "translation": content["table"].pop("values"),
        "fertility": model_tables.pop("fertility"),
        "distortion": model_tables.pop("distortion"),
    }
    content["text"] = {
        "src_frequencies": keys.new_zeros(len(src_words)),
        "tgt_frequencies": keys.new_zeros(len(tgt_words)),
        "max_length": len(content["tables"]["distortion"]),
    }

    hmm_arguments = content.pop("hmm")
    starter = Hmm(hmm_arguments["null_probability"], hmm_arguments["classes"])
    starter.tables["jumps"] = content.pop("jumps")
    channel = Model3(starter)
    channel.tables = model_tables
    content["channel"] = model_state(channel)
    if subclass := content.pop("subclass"):
        content["channel"] |= {"class": subclass, "is_built_in": False}
