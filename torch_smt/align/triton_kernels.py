"""The Triton kernels behind `JointModel.expect` and `agreement.agree`.

A program takes a few pairs whole, and the batch is its tiles' last axis, so that reads are coalesced. It writes only
its own pairs' columns. The one shared write is the jumps' counts: atomic adds of integers, whose order cannot matter.

The HMM's places count from 1 here: 0 is the sentence's start, and the one after the last word its end. A tile has
PLACES of them, a power of two.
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
_MOVES_PER_WARP = 32 * 32
"""Each of its 32 threads keeps 32 in registers. With twice as many, they spill."""
_COPIES = 64
"""The jumps are counted into so many copies of their table, so that few programs add to one cell at once."""

# A kernel can read only those globals that are marked as constants.
_TINY = tl.constexpr(TINY)
_MAX_JUMP = tl.constexpr(MAX_JUMP)
_ORIGINS = tl.constexpr(16)  # how many places have their jumps counted at once
_UNITS_PER_COUNT = tl.constexpr(2.0**28)
_COLUMNS = tl.constexpr(word_columns.COLUMNS)
_CLASS = tl.constexpr(word_columns.CLASS)
_UNIFORM = tl.constexpr(word_columns.UNIFORM)
_UNIGRAM = tl.constexpr(word_columns.UNIGRAM)
_LINKS = tl.constexpr(word_columns.LINKS)
_STEM_LINKS = tl.constexpr(word_columns.STEM_LINKS)
_STEM_SHARE = tl.constexpr(word_columns.STEM_SHARE)
_FERTILITY_ZERO = tl.constexpr(word_columns.FERTILITY_ZERO)
_FERTILITY_ONE = tl.constexpr(word_columns.FERTILITY_ONE)
_FERTILITY_MORE = tl.constexpr(word_columns.FERTILITY_MORE)
_WORD_SMOOTHING = tl.constexpr(word_columns.WORD_SMOOTHING)
_STEM_SMOOTHING = tl.constexpr(word_columns.STEM_SMOOTHING)


@triton.jit
def _emissions(
    slot_counts: tl.tensor,
    slots: tl.tensor,
    last_links: tl.tensor,
    is_real: tl.tensor,
    generated: tl.tensor,
    given: tl.tensor,
    fertility: tl.tensor,
    has_last_links: tl.tensor,
    leave_out: tl.tensor,
) -> tl.tensor:
    """Returns t(s | t) [places, pairs] for one generated word of each pair, by the steps of `JointModel.emissions`.

    `slots` and `last_links` point to that word's cells, and `generated` and `given` to the words' rows.
    """
    # 1. The cells' counts.
    counts = slot_counts + 2 * tl.load(slots, is_real, 0).to(tl.int64)
    last_link = tl.load(last_links, is_real & (has_last_links != 0), 0.0)
    own_link = last_link * leave_out

    # 2. stem(s | t).
    by_stem = tl.maximum(tl.load(counts + 1) - own_link, 0.0) * tl.load(generated + _STEM_SHARE)[None, :]
    by_stem += _STEM_SMOOTHING * tl.load(generated + _UNIFORM)[None, :]
    by_stem /= tl.maximum(tl.load(given + _STEM_LINKS) - own_link, 0.0) + _STEM_SMOOTHING

    # 3. t(s | t).
    by_word = tl.maximum(tl.load(counts) - own_link, 0.0) + _WORD_SMOOTHING * by_stem
    by_word /= tl.maximum(tl.load(given + _LINKS) - own_link, 0.0) + _WORD_SMOOTHING

    # 4. The price of one more link.
    if has_last_links != 0:
        taken = tl.minimum(tl.maximum(fertility - last_link, 0.0), 1.0)
        zero = tl.load(given + _FERTILITY_ZERO)
        one = tl.load(given + _FERTILITY_ONE)
        more = tl.load(given + _FERTILITY_MORE)
        by_word *= (one + taken * (2 * more - one)) / (zero + taken * (one - zero))
    return tl.where(is_real, by_word, 0.0)


@triton.jit
def _null_weights(word_table: tl.tensor, word: tl.tensor, null_probability: tl.tensor) -> tl.tensor:
    """Returns [pairs] the weight of each word's coming from the null word. It is 1 on padding."""
    unigram = tl.load(word_table + word.to(tl.int64) * _COLUMNS + _UNIGRAM)
    return tl.where(word != 0, unigram * null_probability, 1.0)


@triton.jit
def _jump_rows(origins: tl.tensor, given: tl.tensor) -> tl.tensor:
    """Returns [from, pairs] where the row of each place [from, 1] starts in `jumps`. `given` points to their words."""
    return tl.where(origins > 0, tl.load(given + _CLASS).to(tl.int32), 0) * (2 * _MAX_JUMP + 1)


@triton.jit
def _move_totals(jumps: tl.tensor, origins: tl.tensor, rows: tl.tensor, length: tl.tensor) -> tl.tensor:
    """Returns [from, pairs] the sum of each place's `_move_weights`. It is 1 past the sentence's end."""
    totals = tl.zeros(rows.shape, tl.float32)
    for entry in tl.static_range(2 * _MAX_JUMP + 1):
        goal = origins + entry - _MAX_JUMP
        totals += tl.load(jumps + rows + entry, (goal > 0) & (goal <= length[None, :] + 1), 0.0)
    return tl.where(origins <= length[None, :], totals, 1.0)


@triton.jit
def _move_weights(
    jumps: tl.tensor,
    origins: tl.tensor,
    rows: tl.tensor,
    length: tl.tensor,
    PLACES: tl.constexpr,
    GOAL_AXIS: tl.constexpr,
) -> tl.tensor:
    """Returns `Hmm.transitions` before they are divided by their totals, and their places in `jumps`.

    They are [from, to, pairs] if `GOAL_AXIS` is 1, and [to, from, pairs] if it is 0.
    """
    origin = tl.expand_dims(origins, GOAL_AXIS)
    goal = tl.expand_dims(tl.arange(0, PLACES)[:, None], 1 - GOAL_AXIS)
    end = length[None, None, :] + 1
    jump = goal - origin
    entries = tl.expand_dims(rows, GOAL_AXIS) + tl.minimum(tl.maximum(jump, -_MAX_JUMP), _MAX_JUMP) + _MAX_JUMP

    # The far jumps of each direction share one entry.
    sharing = tl.where(jump >= _MAX_JUMP, end + 1 - origin - _MAX_JUMP, 1)
    sharing = tl.where(jump <= -_MAX_JUMP, origin - _MAX_JUMP, sharing)
    weights = tl.load(jumps + entries, (goal > 0) & (goal <= end), 0.0) / tl.maximum(sharing, 1)
    return weights, entries


@triton.jit
def _moved(values: tl.tensor, moves: tl.tensor, kept: tl.tensor) -> tl.tensor:
    """Stores `values` [places, pairs] at `kept`, and returns their product with `moves` [places, places, pairs].

    A thread holds part of a column of `moves`, so it needs many of the values. They are read back from memory, or else
    the compiler would have each thread compute all of those, and run out of registers.
    """
    tl.store(kept, values)
    tl.debug_barrier()
    return tl.sum(tl.load(kept)[:, None, :] * moves, 0)


@triton.jit
def _words_at(ids: tl.tensor, place: tl.tensor, width: tl.tensor, pair: tl.tensor, pairs: tl.tensor) -> tl.tensor:
    """Returns [places, pairs] the given words, which are 0 at the sentence's start and past its end."""
    has_word = (place > 0) & (place <= width) & (pair < pairs)[None, :]
    return tl.load(ids + (place - 1).to(tl.int64) * pairs + pair[None, :], has_word, 0)


@triton.jit
def _diagonal_prior(
    generated_share: tl.tensor, given_share: tl.tensor, is_given: tl.tensor, tension: tl.tensor
) -> tl.tensor:
    """Returns [places, pairs], from how far through its sentence each word stands."""
    nearness = tl.where(is_given, tl.exp(-tension * tl.abs(generated_share[None, :] - given_share)), 0.0)
    return nearness / tl.maximum(tl.sum(nearness, 0), _TINY)[None, :]


@triton.jit(
    do_not_specialize=[
        "generated_width",
        "given_width",
        "pairs",
        "generated_stride",
        "given_stride",
        "jump_entries",
        "has_last_links",
        "has_prior",
        "leave_out",
    ]
)
def _expect(
    slot_counts: tl.tensor,
    slots: tl.tensor,
    last_links: tl.tensor,
    prior: tl.tensor,
    generated_ids: tl.tensor,
    given_ids: tl.tensor,
    generated_table: tl.tensor,
    given_table: tl.tensor,
    jumps: tl.tensor,
    links: tl.tensor,
    log_likelihoods: tl.tensor,
    jump_counts: tl.tensor,
    trellis: tl.tensor,
    generated_width: tl.tensor,
    given_width: tl.tensor,
    pairs: tl.tensor,
    generated_stride: tl.tensor,
    given_stride: tl.tensor,
    jump_entries: tl.tensor,
    has_last_links: tl.tensor,
    has_prior: tl.tensor,
    leave_out: tl.tensor,
    null_probability: tl.tensor,
    tension: tl.tensor,
    IS_HMM: tl.constexpr,
    PLACES: tl.constexpr,
    PAIRS: tl.constexpr,
    COPIES: tl.constexpr,
) -> None:
    """Runs one direction. The strides lead from a generated and a given place to their cell of `slots` or `links`.

    An HMM has a step for each generated word, and one more to reach the end. `trellis` [programs, steps, rows, pairs]
    keeps for each the weight of leaving every place, the weight of arriving at every place, and the step's scale.
    """
    # 1. This program's pairs [pairs], and their given words [places, pairs].
    pair = tl.program_id(0).to(tl.int64) * PAIRS + tl.arange(0, PAIRS)
    place = tl.arange(0, PLACES)[:, None]
    in_batch = pair < pairs
    has_cell = (place > 0) & (place <= given_width) & in_batch[None, :]
    first_cells = (place - 1).to(tl.int64) * given_stride + pair[None, :]
    given_words = _words_at(given_ids, place, given_width, pair, pairs)
    given = given_table + given_words.to(tl.int64) * _COLUMNS
    is_given = given_words != 0
    given_length = tl.sum(is_given.to(tl.int32), 0)

    # 2. Each given word's links in the last pass, and each generated sentence's length.
    fertility = tl.zeros([PLACES, PAIRS], tl.float32)
    generated_length = tl.zeros([PAIRS], tl.float32)
    j = tl.zeros([], tl.int64)
    while j < generated_width:
        fertility += tl.load(last_links + first_cells + j * generated_stride, has_cell & (has_last_links != 0), 0.0)
        generated_length += (tl.load(generated_ids + j * pairs + pair, in_batch, 0) != 0).to(tl.float32)
        j += 1

    # 3. The HMM's moves [from, to, pairs], and this program's part of the trellis.
    if IS_HMM:
        rows = _jump_rows(place, given)
        totals = _move_totals(jumps, place, rows, given_length)
        moves, _ = _move_weights(jumps, place, rows, given_length, PLACES, 1)
    plane: tl.constexpr = PLACES * PAIRS
    trellis_stride: tl.constexpr = 2 * plane + PAIRS
    own_trellis = trellis + tl.program_id(0).to(tl.int64) * (generated_width + 1) * trellis_stride + tl.arange(0, PAIRS)
    kept_forward = own_trellis[None, :] + place * PAIRS
    kept_weights = kept_forward + plane
    kept_scale = own_trellis + 2 * plane

    # 4. Forwards, a generated word at a time. The diagonal model's posteriors need no more than this.
    forward = tl.where(place == 0, 1.0, tl.zeros([PLACES, PAIRS], tl.float32))
    log_likelihood = tl.zeros([PAIRS], tl.float32)
    j = tl.zeros([], tl.int64)
    while j < generated_width:
        word = tl.load(generated_ids + j * pairs + pair, in_batch, 0)
        cell = first_cells + j * generated_stride
        generated = generated_table + word.to(tl.int64) * _COLUMNS
        is_real = is_given & (word != 0)[None, :]
        weights = (1 - null_probability) * _emissions(
            slot_counts,
            slots + cell,
            last_links + cell,
            is_real,
            generated,
            given,
            fertility,
            has_last_links,
            leave_out,
        )
        weights *= tl.load(prior + cell, is_real & (has_prior != 0), 1.0)
        null = _null_weights(generated_table, word, null_probability)
        if IS_HMM:
            arrived = _moved(forward / totals, moves, kept_forward + j * trellis_stride) * weights
        else:
            generated_share = (j + 1).to(tl.float32) / tl.maximum(generated_length, 1.0)
            given_share = place / tl.maximum(given_length, 1)[None, :]
            arrived = _diagonal_prior(generated_share, given_share, is_given, tension) * weights
        scale = tl.maximum(tl.sum(arrived, 0) + null, _TINY)
        log_likelihood += tl.log(scale)
        if IS_HMM:
            tl.store(links + cell, arrived, has_cell)  # they wait there for the way back
            tl.store(kept_weights + j * trellis_stride, weights)
            tl.store(kept_scale + j * trellis_stride, scale)
            forward = (forward * null[None, :] + arrived) / scale[None, :]
        else:
            tl.store(links + cell, arrived / scale[None, :], has_cell)
        j += 1

    if IS_HMM:
        # 5. The last jump, to the sentence's end. From here on the moves are [to, from, pairs].
        moves, _ = _move_weights(jumps, place, rows, given_length, PLACES, 0)
        is_end = tl.where(place == given_length[None, :] + 1, 1.0, 0.0)
        ending = tl.sum(is_end[:, None, :] * moves, 0) / totals
        closing = tl.maximum(tl.sum(forward * ending, 0), _TINY)
        log_likelihood += tl.log(closing)
        backward = ending / closing[None, :]
        tl.store(kept_forward + j * trellis_stride, forward / totals)
        tl.store(kept_weights + j * trellis_stride, is_end / closing[None, :])

        # 6. Backwards. Each place's backward probability turns what arrived there into its posterior, and its weight
        # into the weight of all that follows.
        tl.debug_barrier()  # another thread of this program may have stored what this one loads
        while j > 0:
            j -= 1
            word = tl.load(generated_ids + j * pairs + pair, in_batch, 0)
            cell = first_cells + j * generated_stride
            null = _null_weights(generated_table, word, null_probability)
            backward /= tl.load(kept_scale + j * trellis_stride)[None, :]
            posterior = tl.load(links + cell, has_cell, 0.0) * backward
            onward = tl.load(kept_weights + j * trellis_stride) * backward
            tl.debug_barrier()  # every thread must have loaded them before they are overwritten
            tl.store(links + cell, posterior, has_cell)
            moving_on = _moved(onward, moves, kept_weights + j * trellis_stride) / totals
            backward = moving_on + backward * null[None, :]

        # 7. Count the jumps, in whole units, from a few places at a time. Summing a whole tile of them beside the
        # moves, in step 6, would take more registers than there are.
        own_copy = jump_counts + tl.program_id(0) % COPIES * jump_entries
        first = 0
        while (first <= given_width) & (jump_entries > 0):
            origin = first + tl.arange(0, _ORIGINS)[:, None]
            kept_origins = own_trellis[None, :] + origin * PAIRS
            used = tl.zeros([_ORIGINS, PLACES, PAIRS], tl.float32)
            j = tl.zeros([], tl.int64)
            while j <= generated_width:
                leaving = tl.load(kept_origins + j * trellis_stride)
                arriving = tl.load(kept_weights + j * trellis_stride)
                used += leaving[:, None, :] * arriving[None, :, :]
                j += 1
            origin_words = _words_at(given_ids, origin, given_width, pair, pairs).to(tl.int64)
            origin_rows = _jump_rows(origin, given_table + origin_words * _COLUMNS)
            origin_moves, entries = _move_weights(jumps, origin, origin_rows, given_length, PLACES, 1)
            units = (used * origin_moves * _UNITS_PER_COUNT + 0.5).to(tl.int64)
            tl.atomic_add(own_copy + entries, units, (units > 0) & in_batch[None, None, :], sem="relaxed")
            first += _ORIGINS
    tl.store(log_likelihoods + pair, log_likelihood, in_batch)


def expect(
    *,
    side: int,
    slot_counts: Tensor,
    slots: Tensor,
    last_links: Tensor | None,
    prior: Tensor | None,
    ids: tuple[Tensor, Tensor],
    word_tables: tuple[Tensor, Tensor],
    jumps: Tensor | None,
    null_probability: float,
    tension: float,
    leave_out: bool,
    learn: bool,
) -> list[Tensor]:
    """Returns links like `slots`, log likelihoods [batch], and for an HMM that is to `learn` its jumps' counts."""
    other = 1 - side
    generated_width, pairs = ids[side].shape
    given_width = len(ids[other])
    strides = slots.shape[1] * pairs, pairs  # along src, and along tgt
    is_hmm = jumps is not None
    jump_entries = jumps.numel() if learn and jumps is not None else 0

    # An HMM's tile holds all moves from place to place.
    places = max(16, triton.next_power_of_2(given_width + 2))
    pairs_per_program = max(1, _TILE // places**2 if is_hmm else _TILE // 8 // places)
    programs = triton.cdiv(pairs, pairs_per_program)

    links = slot_counts.new_empty(slots.shape)
    log_likelihoods = slot_counts.new_empty(pairs)
    trellis = slot_counts.new_empty((programs, generated_width + 1, 2 * places + 1, pairs_per_program) if is_hmm else 1)
    if jump_entries:
        jump_counts = slot_counts.new_zeros(_COPIES, jump_entries, dtype=torch.long)
    else:
        jump_counts = slot_counts.new_empty(1, dtype=torch.long)
    unread = slot_counts.contiguous()  # a kernel needs some pointer in place of None
    gpu_kernels.launch(
        _expect,
        programs,
        slot_counts.contiguous(),
        slots.contiguous(),
        unread if last_links is None else last_links.contiguous(),
        unread if prior is None else prior.contiguous(),
        ids[side].contiguous(),
        ids[other].contiguous(),
        word_tables[side].contiguous(),
        word_tables[other].contiguous(),
        unread if jumps is None else jumps.contiguous(),
        links,
        log_likelihoods,
        jump_counts,
        trellis,
        generated_width,
        given_width,
        pairs,
        strides[side],
        strides[other],
        jump_entries,
        int(last_links is not None),
        int(prior is not None),
        int(leave_out),
        null_probability,
        tension,
        IS_HMM=is_hmm,
        PLACES=places,
        PAIRS=pairs_per_program,
        COPIES=_COPIES,
        num_warps=places**2 * pairs_per_program // _MOVES_PER_WARP if is_hmm else 4,
    )
    if not jump_entries:
        return [links, log_likelihoods]
    return [links, log_likelihoods, jump_counts.sum(0, dtype=torch.float64).div_(_UNITS_PER_COUNT.value)]


@triton.jit
def _store_by_token(
    tokens: tl.tensor, stride: tl.tensor, links: tl.tensor, fertility: tl.tensor, mask: tl.tensor
) -> None:
    """Writes the three rows of `Agreement.src_tokens` or `tgt_tokens`."""
    tl.store(tokens, links, mask)
    tl.store(tokens + stride, tl.maximum(1 - fertility, 0.0), mask)
    tl.store(tokens + 2 * stride, tl.minimum(tl.maximum(fertility - 1, 0.0), 1.0), mask)


@triton.jit
def _rounded_to_bfloat16(values: tl.tensor) -> tl.tensor:
    """Rounds to the nearest, and in a tie to the even one, as PyTorch does. The result is still float32."""
    bits = values.to(tl.int32, bitcast=True)
    return ((bits + 0x7FFF + ((bits >> 16) & 1)) >> 16 << 16).to(tl.float32, bitcast=True)


@triton.jit(do_not_specialize=["src_width", "tgt_width", "pairs"])
def _agree(
    by_src: tl.tensor,
    by_tgt: tl.tensor,
    links: tl.tensor,
    src_tokens: tl.tensor,
    tgt_tokens: tl.tensor,
    src_width: tl.tensor,
    tgt_width: tl.tensor,
    pairs: tl.tensor,
    negligible: tl.tensor,
    PLACES: tl.constexpr,
    PAIRS: tl.constexpr,
) -> None:
    """Goes through the src words, with a tile [tgt places, pairs]."""
    pair = tl.program_id(0).to(tl.int64) * PAIRS + tl.arange(0, PAIRS)
    place = tl.arange(0, PLACES)[:, None]
    stride = pairs.to(tl.int64)
    first_cells = place * stride + pair[None, :]
    in_batch = pair < pairs
    has_cell = (place < tgt_width) & in_batch[None, :]

    tgt_links = tl.zeros([PLACES, PAIRS], tl.float32)
    tgt_fertility = tl.zeros([PLACES, PAIRS], tl.float32)
    j = 0
    while j < src_width:
        cell = first_cells + j * stride * tgt_width
        of_src = tl.load(by_src + cell, has_cell, 0.0)
        of_tgt = tl.load(by_tgt + cell, has_cell, 0.0)
        agreed = _rounded_to_bfloat16(tl.where(of_src * of_tgt > negligible, of_src * of_tgt, 0.0))
        tl.store(links + cell, agreed, has_cell)
        src_token = src_tokens + j * stride + pair
        _store_by_token(src_token, src_width * stride, tl.sum(agreed, 0), tl.sum(of_tgt, 0), in_batch)
        tgt_links += agreed
        tgt_fertility += of_src
        j += 1
    _store_by_token(tgt_tokens + first_cells, tgt_width * stride, tgt_links, tgt_fertility, has_cell)


def agree(by_src: Tensor, by_tgt: Tensor, negligible: float) -> list[Tensor]:
    """Returns the fields of an `Agreement`. Both inputs are [src, tgt, batch]."""
    src_width, tgt_width, pairs = by_src.shape
    places = max(16, triton.next_power_of_2(tgt_width))
    pairs_per_program = max(1, _TILE // 4 // places)
    links = by_src.new_empty(by_src.shape)
    src_tokens = by_src.new_empty(3, src_width, pairs)
    tgt_tokens = by_src.new_empty(3, tgt_width, pairs)
    gpu_kernels.launch(
        _agree,
        triton.cdiv(pairs, pairs_per_program),
        by_src.contiguous(),
        by_tgt.contiguous(),
        links,
        src_tokens,
        tgt_tokens,
        src_width,
        tgt_width,
        pairs,
        negligible,
        PLACES=places,
        PAIRS=pairs_per_program,
    )
    return [links, src_tokens, tgt_tokens]
