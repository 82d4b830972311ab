"""P(src, alignment | tgt) for each model, in plain loops. An alignment lists tgt positions, or -1 for null."""

import math
from collections import Counter
from itertools import combinations, product

from torch_smt.models.hmm import MAX_JUMP


def all_alignments(src, tgt):
    return list(product(range(-1, len(tgt)), repeat=len(src)))


def neighborhood(center, tgt):
    found = {(*center[:j], i, *center[j + 1 :]) for j in range(len(center)) for i in range(-1, len(tgt))}
    for first, second in combinations(range(len(center)), 2):
        swapped = list(center)
        swapped[first], swapped[second] = center[second], center[first]
        found.add(tuple(swapped))
    return sorted(found)


def lexical(table):
    words, null = dict(zip(table.words.keys.tolist(), table.words.values.tolist())), table.null.tolist()
    return lambda src, tgt, alignment: math.prod(
        null[word] if i < 0 else words.get((word << 32) + tgt[i], 1e-9) for word, i in zip(src, alignment)
    )


# Each of these returns a function that gives an alignment's probability and the table entries that it uses.


def model1(model):
    return lambda src, tgt, alignment: ((len(tgt) + 1.0) ** -len(src), [])


def model2(model):
    table, starts = model.tables["positions"].tolist(), dict(zip(model.shapes.tolist(), model.block_starts.tolist()))

    def prior(src, tgt, alignment):
        if (len(src) << 32) + len(tgt) not in starts:
            return (len(tgt) + 1.0) ** -len(src), []
        used = [starts[(len(src) << 32) + len(tgt)] + j * (len(tgt) + 1) + i + 1 for j, i in enumerate(alignment)]
        return math.prod(table[entry] for entry in used), [("positions", entry) for entry in used]

    return prior


def diagonal(model):
    tension, null = model.tables["tension"].tolist()[0], model.null_probability

    def prior(src, tgt, alignment):
        total = 1
        for j, i in enumerate(alignment):
            weights = [math.exp(-tension * abs((k + 1) / len(tgt) - (j + 1) / len(src))) for k in range(len(tgt))]
            total *= null if i < 0 else (1 - null) * weights[i] / sum(weights)
        return total, []

    return prior


def hmm(model):
    table, null = model.tables["jumps"].flatten().tolist(), model.null_probability
    classes = None if model.classes is None else model.classes.tolist()

    def prior(src, tgt, alignment):
        total, used, last = (null ** alignment.count(-1)) * (1 - null) ** sum(i >= 0 for i in alignment), [], -1
        for i in [*(i for i in alignment if i >= 0), len(tgt)]:
            row = 0 if last < 0 else classes[tgt[last]] if classes else 1
            jumps = [max(-MAX_JUMP, min(MAX_JUMP, k - last)) for k in range(len(tgt) + 1)]
            entries = [row * (2 * MAX_JUMP + 1) + MAX_JUMP + jump for jump in jumps]
            weights = [table[entry] / entries.count(entry) for entry in entries]
            total, last = total * weights[i] / sum(weights), i
            used.append(("jumps", entries[i]))
        return total, used

    return prior


def model4(model):
    fertility, shifts = (model.tables[name].flatten().tolist() for name in ("fertility", "shifts"))
    (p0, p1), src_classes, tgt_classes = (
        t.tolist() for t in (model.tables["null"], model.src_classes, model.tgt_classes)
    )

    def prior(src, tgt, alignment):
        null, length = alignment.count(-1), len(src)
        if 2 * null > length:
            return 0.0, []
        total = math.perm(length - null, null) * (p1 / length) ** null * p0 ** (length - 2 * null)
        used = [("null", 0)] * (length - 2 * null) + [("null", 1)] * null
        center = row = 0
        for i, word in enumerate(tgt):
            places = [j + 1 for j in range(length) if alignment[j] == i]
            total *= fertility[word * 26 + len(places)]
            used.append(("fertility", word * 26 + len(places)))
            rows = [row, *(max(tgt_classes) + 1 + src_classes[src[place - 1]] for place in places[1:])]
            for own_row, origin, place in zip(rows, [center, *places], places):
                used.append(("shifts", own_row * 31 + 15 + place - origin))
                total *= shifts[used[-1][1]]
            if places:
                center, row = math.ceil(sum(places) / len(places)), tgt_classes[word]
        return total, used

    return prior


def model3(model):
    fertility, distortion = (model.tables[name].flatten().tolist() for name in ("fertility", "distortion"))
    (p0, p1), size = model.tables["null"].tolist(), len(model.tables["distortion"])

    def prior(src, tgt, alignment):
        counts, length = Counter(alignment), len(src)
        null = counts[-1]
        if 2 * null > length:
            return 0.0, []
        total = math.comb(length - null, null) * p1**null * p0 ** (length - 2 * null)
        total *= math.factorial(null) / length**null
        used = [("null", 0)] * (length - 2 * null) + [("null", 1)] * null
        for i, word in enumerate(tgt):
            total *= math.factorial(counts[i]) * fertility[word * 26 + counts[i]]
            used.append(("fertility", word * 26 + counts[i]))
        for entry in (((length - 1) * size + i) * size + j for j, i in enumerate(alignment) if i >= 0):
            total *= distortion[entry]
            used.append(("distortion", entry))
        return total, used

    return prior
