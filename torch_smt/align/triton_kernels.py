"""The Triton kernels behind `JointModel.expect` and `ShardPass.step`.

A program takes a few pairs whole, and the batch is its tiles' last axis, so that reads are coalesced. It writes only
its own pairs' columns. The one shared write is the jumps' counts: atomic adds of integers, whose order cannot matter.

The HMM's places count from 1 here: 0 is the sentence's start, and the one after the last word its end.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from torch_smt.align import word_columns
from torch_smt.models.base import TINY
from torch_smt.models.hmm import MAX_JUMP
from torch_smt.runtime.gpu_kernels import gpu_kernels

_TILE = 4096
_COPIES = 64
"""Of the jumps' counts, so that few programs add to one cell at once."""
_TINY, _REACH, _COUNT_UNIT = tl.constexpr(TINY), tl.constexpr(MAX_JUMP), tl.constexpr(2.0**28)
_COLUMNS, _CLASS = tl.constexpr(word_columns.COLUMNS), tl.constexpr(word_columns.CLASS)
_UNIFORM, _UNIGRAM = tl.constexpr(word_columns.UNIFORM), tl.constexpr(word_columns.UNIGRAM)
_LINKS, _STEM_LINKS = tl.constexpr(word_columns.LINKS), tl.constexpr(word_columns.STEM_LINKS)
_STEM_SHARE, _ZERO = tl.constexpr(word_columns.STEM_SHARE), tl.constexpr(word_columns.FERTILITY_ZERO)
_ONE, _MORE = tl.constexpr(word_columns.FERTILITY_ONE), tl.constexpr(word_columns.FERTILITY_MORE)
_WORD_SMOOTHING, _STEM_SMOOTHING = tl.constexpr(word_columns.WORD_SMOOTHING), tl.constexpr(word_columns.STEM_SMOOTHING)


@triton.jit
def _emissions(
    cells: tl.tensor,
    slots: tl.tensor,
    last: tl.tensor,
    real: tl.tensor,
    generated: tl.tensor,
    conditioning: tl.tensor,
    fertility: tl.tensor,
    has_last: tl.tensor,
    leave_out: tl.tensor,
) -> tl.tensor:
    """[places, pairs] for one generated word of each pair. The pointers lead to its cells, and to the words' rows."""
    slot, before = tl.load(slots, real, 0).to(tl.int64), tl.load(last, real & (has_last != 0), 0.0)
    own = before * leave_out
    stem = tl.maximum(tl.load(cells + 2 * slot + 1) - own, 0.0) * tl.load(generated + _STEM_SHARE)[None, :]
    stem += _STEM_SMOOTHING * tl.load(generated + _UNIFORM)[None, :]
    stem /= tl.maximum(tl.load(conditioning + _STEM_LINKS) - own, 0.0) + _STEM_SMOOTHING
    words = tl.maximum(tl.load(cells + 2 * slot) - own, 0.0) + _WORD_SMOOTHING * stem
    words /= tl.maximum(tl.load(conditioning + _LINKS) - own, 0.0) + _WORD_SMOOTHING
    if has_last != 0:
        taken = tl.minimum(tl.maximum(fertility - before, 0.0), 1.0)
        zero, one = tl.load(conditioning + _ZERO), tl.load(conditioning + _ONE)
        words *= (one + taken * (2 * tl.load(conditioning + _MORE) - one)) / (zero + taken * (one - zero))
    return tl.where(real, words, 0.0)


@triton.jit
def _transitions(jumps: tl.tensor, classes: tl.tensor, length: tl.tensor, PLACES: tl.constexpr) -> tl.tensor:
    """[from, to, pairs] probabilities, and their places in `jumps`."""
    origin, goal = tl.arange(0, PLACES)[:, None, None], tl.arange(0, PLACES)[None, :, None]
    jump, end = goal - origin, length[None, None, :] + 1
    entries = classes[:, None, :] * (2 * _REACH + 1) + tl.minimum(tl.maximum(jump, -_REACH), _REACH) + _REACH
    sharing = tl.where(jump <= -_REACH, origin - _REACH, tl.where(jump >= _REACH, end + 1 - origin - _REACH, 1))
    weights = tl.load(jumps + entries, (goal > 0) & (goal <= end), 0.0) / tl.maximum(sharing, 1)
    return weights / tl.sum(weights, 1)[:, None, :], entries


@triton.jit(do_not_specialize=["width", "height", "size", "row_step", "place_step", "bins", "has_last", "leave_out"])
def _expect(
    cells: tl.tensor,
    slots: tl.tensor,
    last: tl.tensor,
    generated_ids: tl.tensor,
    conditioning_ids: tl.tensor,
    generated_words: tl.tensor,
    conditioning_words: tl.tensor,
    jumps: tl.tensor,
    links: tl.tensor,
    log_likelihoods: tl.tensor,
    counts: tl.tensor,
    work: tl.tensor,
    width: tl.tensor,
    height: tl.tensor,
    size: tl.tensor,
    row_step: tl.tensor,
    place_step: tl.tensor,
    bins: tl.tensor,
    has_last: tl.tensor,
    leave_out: tl.tensor,
    null_probability: tl.tensor,
    tension: tl.tensor,
    IS_HMM: tl.constexpr,
    PLACES: tl.constexpr,
    PAIRS: tl.constexpr,
    COPIES: tl.constexpr,
) -> None:
    """One direction. `work` [width, height + 2, size] keeps each step's forward probabilities, and then its scale."""
    pair, place = tl.program_id(0).to(tl.int64) * PAIRS + tl.arange(0, PAIRS), tl.arange(0, PLACES)[:, None]
    inside = pair < size
    stored = (place > 0) & (place <= height) & inside[None, :]
    ids = tl.load(conditioning_ids + (place - 1).to(tl.int64) * size + pair[None, :], stored, 0)
    conditioning, present = conditioning_words + ids.to(tl.int64) * _COLUMNS, ids != 0
    length, first_cells = tl.sum(present.to(tl.int32), 0), (place - 1).to(tl.int64) * place_step + pair[None, :]
    fertility, generated_length = tl.zeros([PLACES, PAIRS], tl.float32), tl.zeros([PAIRS], tl.float32)
    j = tl.zeros([], tl.int64)
    while j < width:
        fertility += tl.load(last + first_cells + j * row_step, stored & (has_last != 0), 0.0)
        generated_length += (tl.load(generated_ids + j * size + pair, inside, 0) != 0).to(tl.float32)
        j += 1
    forward, total = tl.where(place == 0, 1.0, tl.zeros([PLACES, PAIRS], tl.float32)), tl.zeros([PAIRS], tl.float32)
    if IS_HMM:
        classes = tl.where(place > 0, tl.load(conditioning + _CLASS).to(tl.int32), 0)
        moves, entries = _transitions(jumps, classes, length, PLACES)
    states, kept = work + place.to(tl.int64) * size + pair[None, :], (place <= height) & inside[None, :]
    scales, work_step = work + (height + 1).to(tl.int64) * size + pair, (height + 2).to(tl.int64) * size
    j = tl.zeros([], tl.int64)
    while j < width:
        word, cell = tl.load(generated_ids + j * size + pair, inside, 0), first_cells + j * row_step
        generated, real = generated_words + word.to(tl.int64) * _COLUMNS, present & (word != 0)[None, :]
        words = _emissions(
            cells, slots + cell, last + cell, real, generated, conditioning, fertility, has_last, leave_out
        )
        words *= 1 - null_probability
        null = tl.where(word != 0, tl.load(generated + _UNIGRAM) * null_probability, 1.0)
        if IS_HMM:
            arrived = tl.sum(forward[:, None, :] * moves, 0) * words
        else:
            along = (j + 1).to(tl.float32) / tl.maximum(generated_length, 1.0)
            near = tl.exp(-tension * tl.abs(along[None, :] - place / tl.maximum(length, 1)[None, :]))
            near = tl.where(present, near, 0.0)
            arrived = near / tl.maximum(tl.sum(near, 0), _TINY)[None, :] * words
        scale = tl.maximum(tl.sum(arrived, 0) + null, _TINY)
        total += tl.log(scale)
        if IS_HMM:
            tl.store(links + cell, words, stored)
            tl.store(states + j * work_step, forward, kept)
            tl.store(scales + j * work_step, scale, inside)
            forward = (forward * null[None, :] + arrived) / scale[None, :]
        else:
            tl.store(links + cell, arrived / scale[None, :], stored)
        j += 1
    if IS_HMM:
        is_end = tl.where(place == length[None, :] + 1, 1.0, 0.0)
        ending = tl.sum(moves * is_end[None, :, :], 1)
        closing = tl.maximum(tl.sum(forward * ending, 0), _TINY)
        total += tl.log(closing)
        backward = ending / closing[None, :]
        used = (forward / closing[None, :])[:, None, :] * is_end[None, :, :]
        while j > 0:
            j -= 1
            tl.debug_barrier()  # another thread of this program may have stored what this one loads
            word, cell = tl.load(generated_ids + j * size + pair, inside, 0), first_cells + j * row_step
            null = tl.where(
                word != 0, tl.load(generated_words + word.to(tl.int64) * _COLUMNS + _UNIGRAM) * null_probability, 1.0
            )
            backward /= tl.load(scales + j * work_step, inside, 1.0)[None, :]
            forward, ahead = tl.load(states + j * work_step, kept, 0.0), tl.load(links + cell, stored, 0.0) * backward
            linked = tl.sum(forward[:, None, :] * moves, 0) * ahead
            tl.debug_barrier()  # and must have loaded it before it is overwritten
            tl.store(links + cell, linked, stored)
            used += forward[:, None, :] * ahead[None, :, :]
            backward = tl.sum(moves * ahead[None, :, :], 1) + backward * null[None, :]
        units = (used * moves * _COUNT_UNIT + 0.5).to(tl.int64)
        counted = (units > 0) & inside[None, None, :] & (bins > 0)
        tl.atomic_add(counts + tl.program_id(0) % COPIES * bins + entries, units, counted, sem="relaxed")
    tl.store(log_likelihoods + pair, total, inside)


def expect(
    side: int,
    cells: Tensor,
    slots: Tensor,
    last: Tensor | None,
    ids: tuple[Tensor, Tensor],
    words: tuple[Tensor, Tensor],
    jumps: Tensor | None,
    null_probability: float,
    tension: float,
    leave_out: bool,
    learn: bool,
) -> list[Tensor]:
    """Links like `slots`, log likelihoods, and for an HMM that is to `learn` its jumps' counts."""
    (width, size), height = ids[side].shape, len(ids[1 - side])
    places, steps = max(16, triton.next_power_of_2(height + 2)), (slots.shape[1] * size, size)
    is_hmm, bins = jumps is not None, jumps.numel() if learn and jumps is not None else 0
    pairs = max(1, _TILE // places**2) if is_hmm else max(1, _TILE // 8 // places)
    links, log_likelihoods = cells.new_empty(slots.shape), cells.new_empty(size)
    counts = (
        torch.zeros(_COPIES, bins, dtype=torch.long, device=cells.device)
        if bins
        else cells.new_empty(1, dtype=torch.long)
    )
    work = cells.new_empty((width, height + 2, size) if is_hmm else 1)
    tables = (
        cells,
        slots,
        cells if last is None else last,
        ids[side],
        ids[1 - side],
        words[side],
        words[1 - side],
        cells if jumps is None else jumps,
    )
    sizes = width, height, size, steps[side], steps[1 - side], bins, int(last is not None), int(leave_out)
    arguments = (
        *(table.contiguous() for table in tables),
        links,
        log_likelihoods,
        counts,
        work,
        *sizes,
        null_probability,
        tension,
    )
    warps = 8 if is_hmm else 4
    gpu_kernels.launch(
        _expect,
        triton.cdiv(size, pairs),
        *arguments,
        IS_HMM=is_hmm,
        PLACES=places,
        PAIRS=pairs,
        COPIES=_COPIES,
        num_warps=warps,
    )
    return [links, log_likelihoods, *([counts.sum(0, dtype=torch.float64).div_(_COUNT_UNIT.value)] if bins else [])]


@triton.jit
def _store_by_token(out: tl.tensor, step: tl.tensor, agreed: tl.tensor, fertility: tl.tensor, mask: tl.tensor) -> None:
    tl.store(out, agreed, mask)
    tl.store(out + step, tl.maximum(1 - fertility, 0.0), mask)
    tl.store(out + 2 * step, tl.minimum(tl.maximum(fertility - 1, 0.0), 1.0), mask)


@triton.jit(do_not_specialize=["width", "height", "size"])
def _agree(
    by_src: tl.tensor,
    by_tgt: tl.tensor,
    agreed: tl.tensor,
    src_tokens: tl.tensor,
    tgt_tokens: tl.tensor,
    width: tl.tensor,
    height: tl.tensor,
    size: tl.tensor,
    negligible: tl.tensor,
    PLACES: tl.constexpr,
    PAIRS: tl.constexpr,
) -> None:
    pair = tl.program_id(0).to(tl.int64) * PAIRS + tl.arange(0, PAIRS)
    place, wide_size = tl.arange(0, PLACES)[:, None], size.to(tl.int64)
    first_cells, inside = place * wide_size + pair[None, :], (place < height) & (pair < size)[None, :]
    linked, fertility = tl.zeros([PLACES, PAIRS], tl.float32), tl.zeros([PLACES, PAIRS], tl.float32)
    j = 0
    while j < width:
        cell = first_cells + j * wide_size * height
        first, second = tl.load(by_src + cell, inside, 0.0), tl.load(by_tgt + cell, inside, 0.0)
        # To the nearest bfloat16, and to the even one in a tie.
        bits = tl.where(first * second > negligible, first * second, 0.0).to(tl.int32, bitcast=True)
        both = ((bits + 0x7FFF + ((bits >> 16) & 1)) >> 16 << 16).to(tl.float32, bitcast=True)
        tl.store(agreed + cell, both, inside)
        _store_by_token(
            src_tokens + j * wide_size + pair, width * wide_size, tl.sum(both, 0), tl.sum(second, 0), pair < size
        )
        linked += both
        fertility += first
        j += 1
    _store_by_token(tgt_tokens + first_cells, height * wide_size, linked, fertility, inside)


def agree(by_src: Tensor, by_tgt: Tensor, negligible: float) -> list[Tensor]:
    """As `shard_pass.agreement` gives them. Both inputs are [src, tgt, batch]."""
    (width, height, size), places = by_src.shape, max(16, triton.next_power_of_2(by_src.shape[1]))
    results = [by_src.new_empty(shape) for shape in (by_src.shape, (3, width, size), (3, height, size))]
    arguments, pairs = (
        (by_src.contiguous(), by_tgt.contiguous(), *results, width, height, size, negligible),
        max(1, _TILE // 4 // places),
    )
    gpu_kernels.launch(_agree, triton.cdiv(size, pairs), *arguments, PLACES=places, PAIRS=pairs)
    return results
