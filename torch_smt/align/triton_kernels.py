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
_COPIES = 64
"""The jumps are counted into so many copies of their table, so that few programs add to one cell at once."""

# A kernel can read only those globals that are marked as constants.
_TINY = tl.constexpr(TINY)
_MAX_JUMP = tl.constexpr(MAX_JUMP)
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
def _transitions(jumps: tl.tensor, classes: tl.tensor, length: tl.tensor, PLACES: tl.constexpr) -> tl.tensor:
    """Returns [from, to, pairs] probabilities, and their places in `jumps`, as `Hmm.transitions` does."""
    origin = tl.arange(0, PLACES)[:, None, None]
    goal = tl.arange(0, PLACES)[None, :, None]
    end = length[None, None, :] + 1
    jump = goal - origin
    entries = (
        classes[:, None, :] * (2 * _MAX_JUMP + 1) + tl.minimum(tl.maximum(jump, -_MAX_JUMP), _MAX_JUMP) + _MAX_JUMP
    )

    # The far jumps of each direction share one entry.
    sharing = tl.where(jump >= _MAX_JUMP, end + 1 - origin - _MAX_JUMP, 1)
    sharing = tl.where(jump <= -_MAX_JUMP, origin - _MAX_JUMP, sharing)
    weights = tl.load(jumps + entries, (goal > 0) & (goal <= end), 0.0) / tl.maximum(sharing, 1)
    return weights / tl.sum(weights, 1)[:, None, :], entries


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

    `trellis` [generated, start + given + 1, batch] keeps each step's forward probabilities, and last its scale.
    """
    # 1. This program's pairs [pairs], and their given words [places, pairs].
    pair = tl.program_id(0).to(tl.int64) * PAIRS + tl.arange(0, PAIRS)
    place = tl.arange(0, PLACES)[:, None]
    in_batch = pair < pairs
    has_cell = (place > 0) & (place <= given_width) & in_batch[None, :]
    first_cells = (place - 1).to(tl.int64) * given_stride + pair[None, :]
    given_words = tl.load(given_ids + (place - 1).to(tl.int64) * pairs + pair[None, :], has_cell, 0)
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
        classes = tl.where(place > 0, tl.load(given + _CLASS).to(tl.int32), 0)
        moves, entries = _transitions(jumps, classes, given_length, PLACES)
    kept_forward = trellis + place.to(tl.int64) * pairs + pair[None, :]
    kept_scale = trellis + (given_width + 1).to(tl.int64) * pairs + pair
    trellis_stride = (given_width + 2).to(tl.int64) * pairs
    is_state = (place <= given_width) & in_batch[None, :]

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
            arrived = tl.sum(forward[:, None, :] * moves, 0) * weights
        else:
            generated_share = (j + 1).to(tl.float32) / tl.maximum(generated_length, 1.0)
            given_share = place / tl.maximum(given_length, 1)[None, :]
            arrived = _diagonal_prior(generated_share, given_share, is_given, tension) * weights
        scale = tl.maximum(tl.sum(arrived, 0) + null, _TINY)
        log_likelihood += tl.log(scale)
        if IS_HMM:
            tl.store(links + cell, weights, has_cell)  # they wait there for the way back
            tl.store(kept_forward + j * trellis_stride, forward, is_state)
            tl.store(kept_scale + j * trellis_stride, scale, in_batch)
            forward = (forward * null[None, :] + arrived) / scale[None, :]
        else:
            tl.store(links + cell, arrived / scale[None, :], has_cell)
        j += 1

    if IS_HMM:
        # 5. The last jump, to the sentence's end. `used` [from, to, pairs] times `moves` will be the expected moves.
        is_end = tl.where(place == given_length[None, :] + 1, 1.0, 0.0)
        ending = tl.sum(moves * is_end[None, :, :], 1)
        closing = tl.maximum(tl.sum(forward * ending, 0), _TINY)
        log_likelihood += tl.log(closing)
        backward = ending / closing[None, :]
        used = (forward / closing[None, :])[:, None, :] * is_end[None, :, :]

        # 6. Backwards, replacing each cell's weight with its posterior.
        while j > 0:
            j -= 1
            tl.debug_barrier()  # another thread of this program may have stored what this one loads
            word = tl.load(generated_ids + j * pairs + pair, in_batch, 0)
            cell = first_cells + j * generated_stride
            null = _null_weights(generated_table, word, null_probability)
            backward /= tl.load(kept_scale + j * trellis_stride, in_batch, 1.0)[None, :]
            forward = tl.load(kept_forward + j * trellis_stride, is_state, 0.0)
            onward = tl.load(links + cell, has_cell, 0.0) * backward
            posterior = tl.sum(forward[:, None, :] * moves, 0) * onward
            tl.debug_barrier()  # and must have loaded it before it is overwritten
            tl.store(links + cell, posterior, has_cell)
            used += forward[:, None, :] * onward[None, :, :]
            backward = tl.sum(moves * onward[None, :, :], 1) + backward * null[None, :]

        # 7. Count the jumps, in whole units.
        units = (used * moves * _UNITS_PER_COUNT + 0.5).to(tl.int64)
        is_counted = (units > 0) & in_batch[None, None, :] & (jump_entries > 0)
        own_copy = jump_counts + tl.program_id(0) % COPIES * jump_entries
        tl.atomic_add(own_copy + entries, units, is_counted, sem="relaxed")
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

    links = slot_counts.new_empty(slots.shape)
    log_likelihoods = slot_counts.new_empty(pairs)
    trellis = slot_counts.new_empty((generated_width, given_width + 2, pairs) if is_hmm else 1)
    if jump_entries:
        jump_counts = slot_counts.new_zeros(_COPIES, jump_entries, dtype=torch.long)
    else:
        jump_counts = slot_counts.new_empty(1, dtype=torch.long)
    unread = slot_counts.contiguous()  # a kernel needs some pointer in place of None
    gpu_kernels.launch(
        _expect,
        triton.cdiv(pairs, pairs_per_program),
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
        num_warps=8 if is_hmm else 4,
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
