"""A pretrained multilingual encoder, and how alike it finds the words of two sentences.

The encoder cuts words into pieces, and gives each piece a vector. The *match* of two pieces is the geometric mean of
two softmaxes of their cosine: over the src pieces, and over the tgt pieces. Two words have the highest match of
their pieces, and the *cosine* of the sums of their pieces' vectors.
"""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import normalize

from torch_smt.align.pretrained import load_pretrained, longest_window, pieces_per_step
from torch_smt.align.priors import ENCODER_CHANNELS, CellTable, Parts, steps_of_like_size
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import progress
from torch_smt.runtime.team import team
from torch_smt.runtime.transfer import sent
from torch_smt.runtime.workers import from_owner
from torch_smt.tensors.ragged import Ragged, spread
from torch_smt.text.vocabulary import IndexedText

_SHARE_OF_LAYERS = 2 / 3
"""The layers above these serve the model's own training task."""
_SHARPNESS = 20.0
"""The cosines are multiplied by this before a softmax."""
_CENTERING_PIECES = 2
"""A sentence's mean vector is taken as if it had so many more pieces at zero, so that a lone word keeps a vector."""
_MOST_PIECES_OF_A_WORD = 32
"""More come only from a string such as an address, whose start tells enough."""


def _by_word(by_piece: Tensor, owners: Tensor, words: int, reduction: str) -> Tensor:
    """Returns [pairs, words, width] from [pairs, pieces, width]. `owners` [pairs, pieces] is `words` on the padding."""
    result = by_piece.new_zeros(len(by_piece), words + 1, by_piece.shape[2])
    return result.scatter_reduce_(1, owners[:, :, None].expand_as(by_piece), by_piece, reduction)[:, :words]


class Encoder:
    """A pretrained multilingual encoder, for any number of `Aligner`s. It needs the extra `encoder`.

    Args:
        name: a folder that `transformers` saved, or a model on the Hugging Face Hub, which is then downloaded. Code
            that comes with a model is never run.
        device: where it runs. It stays there if an aligner that has it is moved.

    Raises:
        SmtError: if the extra is not installed, or the model cannot be loaded.
    """

    def __init__(self, name: FilePath, *, device: Device = "auto") -> None:
        self.name = str(name)
        self.device = resolve_device(device)
        self._tokenizer, self._model = load_pretrained(self.name, self.device, _SHARE_OF_LAYERS)

        # The marks that the model expects round a sentence, such as [CLS] and [SEP].
        framed = self._tokenizer("a", return_special_tokens_mask=True)
        is_mark = framed["special_tokens_mask"]
        self._opening = torch.tensor(framed["input_ids"][: is_mark.index(0)], dtype=torch.long)
        self._closing = torch.tensor(framed["input_ids"][len(is_mark) - is_mark[::-1].index(0) :], dtype=torch.long)

        longest = longest_window(self._tokenizer, self._model)
        self._window = longest - len(self._opening) - len(self._closing)

    def __repr__(self) -> str:
        return f"Encoder({self.name!r}, device={self.device})"

    def _pieces_of(self, words: Sequence[str]) -> Ragged:
        """Returns each word's piece ids. A word that the tokeniser drops gets the unknown piece."""
        texts = [word.encode(errors="replace").decode() for word in words]  # it refuses half a surrogate pair
        pieces = self._tokenizer(texts, add_special_tokens=False, verbose=False)["input_ids"] if texts else []
        unknown = [self._tokenizer.unk_token_id or 0]
        return Ragged.from_lists([ids[:_MOST_PIECES_OF_A_WORD] or unknown for ids in pieces])

    def _read_windows(self, windows: Ragged) -> Tensor:
        """Returns [windows, pieces, width]: the mean of the model's middle layers, each scaled to length 1."""
        first = len(self._opening)
        ends = first + windows.lengths
        longest = int(windows.lengths.max())
        ids = torch.full((len(windows), first + longest + len(self._closing)), self._tokenizer.pad_token_id or 0)
        window, place = spread(windows.lengths)
        ids[:, :first] = self._opening
        ids[window, first + place] = windows.values
        ids.scatter_(1, ends[:, None] + torch.arange(len(self._closing)), self._closing.expand(len(ids), -1))
        is_real = torch.arange(ids.shape[1]) < (ends + len(self._closing))[:, None]

        layers = self._model(
            input_ids=sent(ids, self.device),
            attention_mask=sent(is_real.long(), self.device),
            output_hidden_states=True,
        ).hidden_states
        middle = torch.stack(layers[len(layers) // 2 :])[:, :, first : first + longest]
        return normalize(middle.float(), dim=3).mean(0)

    def _vectors(self, sentences: Ragged) -> Tensor:
        """Returns [sentences, pieces, width], centred in each sentence and of length 1. It is 0 on the padding."""
        # 1. A long sentence is read in windows that overlap by half. The last one ends with the sentence.
        lengths = sentences.lengths
        stride = max(1, self._window // 2)
        last_starts = (lengths - self._window).clamp(min=0)
        window_counts = (last_starts + stride - 1) // stride + 1
        owners, turns = spread(window_counts)
        starts = torch.minimum(turns * stride, last_starts[owners])
        windows = sentences.slices(sentences.offsets[owners] + starts, lengths[owners].clamp(max=self._window))
        by_window = self._read_windows(windows)

        # 2. Each piece takes its vector from the window in whose middle half it stands.
        places = torch.arange(int(lengths.max()))
        is_real = places < lengths[:, None]
        turns = torch.minimum(((places - stride // 2) // stride).clamp(min=0), window_counts[:, None] - 1)
        chosen = (window_counts.cumsum(0) - window_counts)[:, None] + turns  # [sentences, pieces]
        within = (places - starts[chosen]) * is_real
        is_piece = sent(is_real, self.device)[..., None]
        vectors = by_window[sent(chosen, self.device), sent(within, self.device)] * is_piece

        # 3. What a sentence's pieces share, such as their language, says nothing of their links.
        means = vectors.sum(1, keepdim=True) / (is_piece.sum(1, keepdim=True) + _CENTERING_PIECES)
        return normalize(vectors - means, dim=2) * is_piece

    @torch.no_grad()
    def _compare(self, sentences: Sequence[Ragged], pieces: Sequence[Ragged]) -> Tensor:
        """Returns [pairs, src, tgt, channels] from each side's rows of words, and each side's pieces by word."""
        # 1. The pieces' vectors, and the place of each piece's word. The padding has a place after all words.
        vectors = []
        owners = []
        longest = [int(words.lengths.max()) for words in sentences]
        for words, by_word, last_place in zip(sentences, pieces, longest):
            by_token = by_word.select(words.values.long())
            ids = Ragged(by_token.values, by_token.offsets[words.offsets])
            places = spread(words.lengths)[1].repeat_interleave(by_token.lengths)
            owners.append(sent(ids.with_values(places - last_place).padded() + last_place, self.device))
            vectors.append(self._vectors(ids))

        # 2. The pieces' matches, [pairs, src pieces, tgt pieces].
        is_real = (owners[0] < longest[0])[:, :, None] & (owners[1] < longest[1])[:, None]
        scores = (_SHARPNESS * vectors[0] @ vectors[1].mT).masked_fill_(~is_real, -1e4)
        matches = (scores.softmax(1) * scores.softmax(2)).sqrt_()

        # 3. The words' matches and cosines.
        matches = _by_word(matches, owners[0], longest[0], "amax")
        matches = _by_word(matches.mT, owners[1], longest[1], "amax").mT
        src, tgt = (normalize(_by_word(vectors[side], owners[side], longest[side], "sum"), dim=2) for side in (0, 1))
        return torch.stack([matches, src @ tgt.mT], 3)

    def similarities(self, src: IndexedText, tgt: IndexedText) -> CellTable:
        """Returns the match and the cosine of each cell."""
        parts = Parts.of(src.lines, tgt.lines)
        numbers = parts.with_cells()
        pieces = self._pieces_of(src.words), self._pieces_of(tgt.words)
        sides = parts.src.select(numbers), parts.tgt.select(numbers)
        sizes = [side.mapped(by_word.lengths).sums() for side, by_word in zip(sides, pieces)]
        steps = steps_of_like_size(torch.maximum(*sizes), pieces_per_step(self.device))
        steps = from_owner(0, steps, torch.device("cpu"))  # the workers' cards may differ in free memory

        def cells_of(step: Tensor) -> Tensor:
            sentences = [side.select(step) for side in sides]
            padded = self._compare(sentences, pieces).half().cpu()
            is_src = torch.arange(padded.shape[1]) < sentences[0].lengths[:, None]
            is_tgt = torch.arange(padded.shape[2]) < sentences[1].lengths[:, None]
            cells = padded[is_src[:, :, None] & is_tgt[:, None]]
            require(bool(cells.isfinite().all()), f"{self.name}: the encoder gives vectors that are not finite")
            return cells

        def each_step() -> Iterator[tuple[Tensor, Tensor]]:
            # Under torchrun the workers each take one step of a round, and then share their results.
            for first in progress(range(0, len(steps), team.size), "encoder"):
                one_round = steps[first : first + team.size]
                own_cells = cells_of(one_round[team.rank]) if team.rank < len(one_round) else None
                for rank, step in enumerate(one_round):
                    yield numbers[step], from_owner(rank, own_cells, torch.device("cpu"))

        return CellTable.of(parts, each_step(), torch.float16, ENCODER_CHANNELS)
