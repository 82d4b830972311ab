"""A pretrained multilingual encoder's vectors for each sentence, and for its pieces."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from torch_smt.align.pretrained import load_pretrained, longest_window, pieces_per_step
from torch_smt.align.priors import steps_of_like_size
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import progress
from torch_smt.runtime.scratch import stored
from torch_smt.runtime.transfer import sent
from torch_smt.tensors.ragged import Ragged

_MOST_KEPT_PIECES = 128
_MOST_CHARACTERS = 4000
"""The model reads only the start of a longer sentence, so the tokeniser is spared the rest."""


class Vectors(NamedTuple):
    """What the encoder makes of one sentence. Both are on the host."""

    whole: Tensor  # [width]
    pieces: Tensor  # [pieces, width]


class SentenceEncoder:
    """Keeps each sentence's vectors, since documents are read once to be paired, and once to be aligned."""

    def __init__(self, name: FilePath, device: Device) -> None:
        self._name = str(name)
        self._device = resolve_device(device)
        self._tokenizer, self._model = load_pretrained(self._name, self._device)
        self._known: dict[str, Vectors] = {}

    @torch.no_grad()
    def _read(self, pieces: Ragged) -> Ragged:
        """Returns a row for each sentence, with first its own vector, and then those of its pieces.

        Pieces compare best at two thirds of a model's height. So do sentences, unless the model was trained on
        translations, and is then best at its top. A sentence's vector is the mean of both layers.
        """
        ids = pieces.padded()
        places = torch.arange(ids.shape[1])
        is_real = places < pieces.lengths[:, None]
        layers = self._model(
            input_ids=sent(ids.masked_fill(~is_real, self._tokenizer.pad_token_id or 0), self._device),
            attention_mask=sent(is_real.long(), self._device),
            output_hidden_states=True,
        ).hidden_states
        middle, top = layers[2 * len(layers) // 3].float(), layers[-1].float()  # [sentences, pieces, width]

        is_text = (places > 0) & (places < pieces.lengths[:, None] - 1)  # without the marks round the sentence
        sums = (torch.stack([middle, top]) * sent(is_text, self._device)[:, :, None]).sum(2)
        vectors = normalize(middle, dim=2)
        vectors[:, 0] = normalize(sums, dim=2).mean(0)  # in the place of the opening mark
        require(bool(vectors.isfinite().all()), f"{self._name}: the encoder gives vectors that are not finite")
        return Ragged.from_mask(vectors.half().cpu(), (places == 0) | (is_text & (places <= _MOST_KEPT_PIECES)))

    def _add(self, sentences: Sequence[str]) -> None:
        # The tokeniser refuses half a surrogate pair.
        texts = [sentence[:_MOST_CHARACTERS].encode(errors="replace").decode() for sentence in sentences]
        longest = longest_window(self._tokenizer, self._model)
        pieces = Ragged.from_lists(self._tokenizer(texts, truncation=True, max_length=longest)["input_ids"])
        steps = steps_of_like_size(pieces.lengths, pieces_per_step(self._device))
        row_lengths: list[int] = []

        def each_step() -> Iterator[Tensor]:
            for step in progress(steps, "encoder"):
                rows = self._read(pieces.select(step))
                row_lengths.extend(rows.lengths.tolist())
                yield rows.values.flatten()

        # The pieces' vectors take some 40 kB a sentence, so those of a long text wait on disk.
        vectors = stored(each_step(), torch.float16).view(sum(row_lengths), -1)
        for number, row in zip(torch.cat(steps).tolist(), vectors.split(row_lengths)):
            self._known[sentences[number]] = Vectors(row[0], row[1:])

    def vectors(self, sentences: Sequence[str]) -> list[Vectors]:
        if new := [sentence for sentence in dict.fromkeys(sentences) if sentence not in self._known]:
            self._add(new)
        return [self._known[sentence] for sentence in sentences]
