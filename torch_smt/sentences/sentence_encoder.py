"""A pretrained multilingual encoder's vector for each sentence."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import normalize

from torch_smt.align.pretrained import load_pretrained, longest_window, pieces_per_step
from torch_smt.align.priors import steps_of_like_size
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import progress
from torch_smt.runtime.transfer import sent
from torch_smt.tensors.ragged import Ragged

_MOST_CHARACTERS = 4000
"""The model reads only the start of a longer sentence, so the tokeniser is spared the rest."""


class SentenceEncoder:
    """Keeps each sentence's vector, since documents are read once to be paired, and once to be aligned."""

    def __init__(self, name: FilePath, device: Device) -> None:
        self._name = str(name)
        self._device = resolve_device(device)
        self._tokenizer, self._model = load_pretrained(self._name, self._device)
        self._rows: dict[str, int] = {}  # each sentence's row of the vectors
        self._vectors = torch.zeros(0, self._model.config.hidden_size, dtype=torch.float16)

    @torch.no_grad()
    def _read(self, pieces: Ragged) -> Tensor:
        """Returns [sentences, width] the mean of the pieces' vectors in two layers.

        A model that was trained on translations compares best at its top, and a masked language model at two thirds.
        """
        ids = pieces.padded()
        places = torch.arange(ids.shape[1])
        is_real = places < pieces.lengths[:, None]
        layers = self._model(
            input_ids=sent(ids.masked_fill(~is_real, self._tokenizer.pad_token_id or 0), self._device),
            attention_mask=sent(is_real.long(), self._device),
            output_hidden_states=True,
        ).hidden_states
        is_text = (places > 0) & (places < pieces.lengths[:, None] - 1)  # without the marks round the sentence
        chosen = torch.stack([layers[2 * len(layers) // 3], layers[-1]]).float()  # [2, sentences, pieces, width]
        sums = (chosen * sent(is_text, self._device)[:, :, None]).sum(2)
        return normalize(sums, dim=2).mean(0).half().cpu()

    def _add(self, sentences: Sequence[str]) -> None:
        # The tokeniser refuses half a surrogate pair.
        texts = [sentence[:_MOST_CHARACTERS].encode(errors="replace").decode() for sentence in sentences]
        longest = longest_window(self._tokenizer, self._model)
        pieces = Ragged.from_lists(self._tokenizer(texts, truncation=True, max_length=longest)["input_ids"])
        vectors = self._vectors.new_zeros(len(sentences), self._vectors.shape[1])
        for step in progress(steps_of_like_size(pieces.lengths, pieces_per_step(self._device)), "encoder"):
            vectors[step] = self._read(pieces.select(step))
        require(bool(vectors.isfinite().all()), f"{self._name}: the encoder gives vectors that are not finite")
        self._rows.update({sentence: row for row, sentence in enumerate(sentences, len(self._vectors))})
        self._vectors = torch.cat([self._vectors, vectors])

    def vectors(self, sentences: Sequence[str]) -> Tensor:
        """Returns [sentences, width], on the host."""
        if new := [sentence for sentence in dict.fromkeys(sentences) if sentence not in self._rows]:
            self._add(new)
        return self._vectors[torch.tensor([self._rows[sentence] for sentence in sentences], dtype=torch.long)]
