"""The fused CPU loop behind `best_paths`: A* from a sentence's end, where each node's best way from the start is known.

A path's loss is how far it falls short of the best translation. Following a node's best arc loses nothing, so a path
that is taken from the heap is followed to the start at once. On the way, each next best arc waits on the heap.
"""

from numpy import ndarray

from torch_smt.decode.search.beam_kernels import NO_ARC, NO_OPTION, search
from torch_smt.decode.search.fused_arrays import Agenda, Arcs, Found, Model, Work
from torch_smt.runtime.compiler import bare_kernel, inner
from torch_smt.tensors.heap_kernels import push, replace_top
from torch_smt.tensors.kernels import bucket_of
from torch_smt.tensors.packing import HASH_MULTIPLIER

_NO_STEP = -1
_START = 0
"""The node of the empty hypothesis."""


@inner
def _write_path(arcs: Arcs, agenda: Agenda, step: int, found: Found, number: int) -> None:
    """Writes the path that starts with a step, whose parents lead to the sentence's end."""
    end = found.offsets[number]
    while step != _NO_STEP:
        arc = agenda.arcs[step]
        for column in range(arcs.values.shape[1]):
            found.values[number, column] += arcs.values[arc, column]
        if arcs.options[arc] != NO_OPTION:
            found.options[end] = arcs.options[arc]
            end += 1
        step = agenda.parents[step]
    found.offsets[number + 1] = end


@inner
def _is_new(arcs: Arcs, agenda: Agenda, words: ndarray, step: int) -> bool:
    """Notes the words from a step to the end. They are not new if a better path had them from the same node."""
    arc = agenda.arcs[step]
    parent = agenda.parents[step]
    option = arcs.options[arc]
    suffix = 0 if parent == _NO_STEP else agenda.suffixes[parent]
    if option != NO_OPTION:
        for place in range(words.shape[1] - 1, -1, -1):
            if words[option, place]:
                suffix = suffix * HASH_MULTIPLIER + words[option, place]
    agenda.suffixes[step] = suffix
    agenda.keys[step] = (suffix ^ (suffix >> 29)) * HASH_MULTIPLIER + arcs.tails[arc]
    bucket = bucket_of(agenda.buckets, agenda.keys, agenda.keys[step])
    if agenda.buckets[bucket] >= 0:
        return False
    agenda.buckets[bucket] = step
    return True


@inner
def _best_paths(work: Work, agenda: Agenda, words: ndarray, last: int, count: int, found: Found, first: int) -> int:
    """Writes up to `count` paths that end with the arc `last` or a worse one, from `first`. Returns how many."""
    arcs = work.arcs
    for bucket in range(len(agenda.buckets)):
        agenda.buckets[bucket] = -1
    agenda.arcs[0] = last
    agenda.parents[0] = _NO_STEP
    agenda.losses[0] = 0
    agenda.waiting[0] = 0
    steps = 1
    waiting = 1
    written = 0
    steps_of_a_path = 2 * len(work.stacks.sizes) + 2
    while waiting and written < count and steps + steps_of_a_path < len(agenda.arcs):
        # 1. Take the step that loses least.
        loss = agenda.losses[0]
        step = agenda.waiting[0]
        waiting -= 1
        replace_top(agenda.losses, agenda.waiting, waiting, agenda.losses[waiting], agenda.waiting[waiting])
        while True:
            # 2. The next best arc into the same node waits its turn.
            arc = agenda.arcs[step]
            other = arcs.next_best[arc]
            if other != NO_ARC and count > 1:
                agenda.arcs[steps] = other
                agenda.parents[steps] = agenda.parents[step]
                push(agenda.losses, agenda.waiting, waiting, loss + arcs.scores[arc] - arcs.scores[other], steps)
                steps += 1
                waiting += 1

            # 3. Stop at a repeat or at the start. Otherwise go on by the best arc into this one's tail.
            if not _is_new(arcs, agenda, words, step):
                break
            if arcs.tails[arc] == _START:
                _write_path(arcs, agenda, step, found, first + written)
                written += 1
                break
            agenda.arcs[steps] = work.stacks.best_arcs[arcs.tails[arc]]
            agenda.parents[steps] = step
            step = steps
            steps += 1
    return written


@bare_kernel
def translate(
    model: Model, work: Work, agenda: Agenda, words: ndarray, lengths: ndarray, count: int, found: Found
) -> int:
    """Searches each sentence, and writes its best distinct paths. Returns how many there are in all."""
    done = 0
    for sentence in range(len(lengths)):
        last = search(model, work, sentence, lengths[sentence])
        if last == NO_ARC:
            continue
        written = _best_paths(work, agenda, words, last, count, found, done)
        for number in range(done, done + written):
            found.sentences[number] = sentence
        done += written
    return done
