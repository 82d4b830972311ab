"""The fused CPU loop behind `best_paths`: A* from a sentence's end, where each node's best start is known."""

from typing import Any

from numpy import ndarray

from torch_smt.decode.features import slots
from torch_smt.decode.search.beam_kernels import search
from torch_smt.runtime.compiler import bare_kernel, inner
from torch_smt.tensors.groups import HASH_MULTIPLIER
from torch_smt.tensors.heap_kernels import push, replace_top
from torch_smt.tensors.kernels import bucket_of

_ARC, _PARENT, _SUFFIX = range(3)


@inner
def _write_path(work: Any, steps: ndarray, step: int, paths: Any, number: int) -> None:
    end = paths.offsets[number]
    while step >= 0:
        arc = steps[step, _ARC]
        for column in range(slots.VALUES):
            paths.values[number, column] += work.values[arc, column]
        if work.options[arc] >= 0:
            paths.options[end], end = work.options[arc], end + 1
        step = steps[step, _PARENT]
    paths.offsets[number + 1] = end


@inner
def _best_paths(work: Any, agenda: Any, words: ndarray, last: int, count: int, paths: Any, first: int) -> int:
    """Returns how many it found. A step stands for its arc and, until it is taken, for the node's worse ones."""
    losses, waiting, steps, buckets, seen = agenda.losses, agenda.waiting, agenda.steps, agenda.buckets, agenda.seen
    for bucket in range(len(buckets)):
        buckets[bucket] = -1
    steps[0, _ARC], steps[0, _PARENT], made, size, found = work.best_arcs[last], -1, 1, 1, 0
    losses[0], waiting[0] = 0, 0
    while size and found < count and made + 2 * len(work.sizes) + 2 < len(steps):
        loss, step, size = losses[0], waiting[0], size - 1
        replace_top(losses, waiting, size, losses[size], waiting[size])
        while True:  # on along the best arcs, which lose nothing
            arc, parent = steps[step, _ARC], steps[step, _PARENT]
            if work.next_arcs[arc] >= 0 and count > 1:
                steps[made, _ARC], steps[made, _PARENT] = work.next_arcs[arc], parent
                push(losses, waiting, size, loss + work.arc_scores[arc] - work.arc_scores[work.next_arcs[arc]], made)
                made, size = made + 1, size + 1
            suffix, option, node = steps[parent, _SUFFIX] if parent >= 0 else 0, work.options[arc], work.tails[arc]
            for place in range(words.shape[1] - 1 if option >= 0 else -1, -1, -1):
                suffix = suffix * HASH_MULTIPLIER + words[option, place] if words[option, place] else suffix
            steps[step, _SUFFIX], seen[step] = suffix, ((suffix ^ (suffix >> 29)) * HASH_MULTIPLIER) + node
            bucket = bucket_of(buckets, seen, seen[step])
            if buckets[bucket] >= 0:
                break
            buckets[bucket] = step
            if node == 0:
                _write_path(work, steps, step, paths, first + found)
                found += 1
                break
            steps[made, _ARC], steps[made, _PARENT], step, made = work.best_arcs[node], step, made, made + 1
    return found


@bare_kernel
def translate(model: Any, work: Any, agenda: Any, words: ndarray, lengths: ndarray, count: int, paths: Any) -> int:
    """Searches each sentence, and writes its best distinct paths. Returns how many there are in all."""
    done = 0
    for sentence in range(len(lengths)):
        last = search(model, work, sentence, lengths[sentence])
        found = _best_paths(work, agenda, words, last, count, paths, done) if last >= 0 else 0
        for number in range(done, done + found):
            paths.sentences[number] = sentence
        done += found
    return done
