"""The fused CPU loops behind `Options` and `OptionIndex`."""

import numpy as np
from numpy import ndarray

from torch_smt.neural.labels import DROPPED
from torch_smt.runtime.compiler import bare_kernel


@bare_kernel
def word_translations(covers: ndarray, words: ndarray, links: ndarray, translations: ndarray) -> None:
    for option in range(len(covers)):
        for step in range(translations.shape[1]):
            translations[option, step] = DROPPED * ((covers[option] >> step) & 1)
        for place in range(words.shape[1]):
            bits, step = links[option, place], 0
            while bits >> step:
                translations[option, step] = max(
                    translations[option, step], words[option, place] * ((bits >> step) & 1)
                )
                step += 1


@bare_kernel
def centers(links: ndarray, middles: ndarray, starts: ndarray, found: ndarray) -> None:
    for option in range(len(links)):
        middle = 0
        for place in range(links.shape[1]):
            middle = middles[links[option, place]] if links[option, place] else middle
        for place in range(links.shape[1] - 1, -1, -1):
            middle = middles[links[option, place]] if links[option, place] else middle
            found[option, place] = starts[option] + middle


@bare_kernel
def rank_options(groups: ndarray, estimates: ndarray, options: ndarray, ranked: ndarray) -> None:
    """An insertion sort into `ranked`, which starts as -inf. Options come nearly in order."""
    for option, estimate in enumerate(estimates):
        group, rank = groups[option], ranked.shape[1]
        while rank and ranked[group, rank - 1] < estimate:
            rank -= 1
            if rank + 1 < ranked.shape[1]:
                ranked[group, rank + 1], options[group, rank + 1] = ranked[group, rank], options[group, rank]
        if rank < ranked.shape[1]:
            ranked[group, rank], options[group, rank] = estimate, option


@bare_kernel
def future_costs(best: ndarray, lengths: ndarray, bits_onward: ndarray, future: ndarray) -> None:
    for sentence in range(len(best)):
        for gap in range(lengths[sentence] - 1, -1, -1):
            for bits in range(0, len(bits_onward), 2):
                most = np.float32(-np.inf)
                for shape in range(best.shape[2]):
                    most = max(most, best[sentence, gap, shape] + future[sentence, gap + 1, bits_onward[bits, shape]])
                future[sentence, gap, bits], future[sentence, gap, bits + 1] = (
                    most,
                    future[sentence, gap + 1, bits >> 1],
                )
