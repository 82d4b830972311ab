"""Compiles each Triton kernel as two kinds of card would, and prints what it needs as lines of JSON. It needs no GPU.

Real jobs run on the simulated device, and each launch goes through Triton's own JIT, up to the point where the card
would take over. So the code is specialised as it is there: on pointers and integers that are multiples of 16, and on
integers that are 1.
"""

import json
import re
import subprocess
from tempfile import NamedTemporaryFile
from types import SimpleNamespace
from unittest import mock

import triton
from triton.backends.compiler import GPUTarget

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from tests.helpers import random_bitext
from torch_smt.align.joint import LONGEST_FOR_TRITON
from torch_smt.runtime.gpu_kernels import gpu_kernels

CARDS = (80, 90)
compiled = {}  # by hash


def driver_of(card):
    """Returns all that the JIT asks of a driver before it launches. It keeps its kernels by the device's number."""
    return SimpleNamespace(
        get_current_device=lambda: card,
        get_current_stream=lambda device: None,
        get_current_target=lambda: GPUTarget("cuda", card, 32),
    )


def resources(binary):
    """Returns a thread's registers, and its bytes of stack, which is where registers spill to."""
    with NamedTemporaryFile() as file:
        file.write(binary.asm["cubin"])
        file.flush()
        usage = subprocess.check_output([triton.knobs.nvidia.cuobjdump.path, "-res-usage", file.name], text=True)
    registers, stack = re.search(r"REG:(\d+) STACK:(\d+)", usage).groups()
    return {"registers": int(registers), "spilled_bytes": int(stack)}


def compile_for_each_card(kernel, programs, *arguments, **constants):
    for card in CARDS:
        triton.runtime.driver.set_active(driver_of(card))
        binary = kernel.warmup(*arguments, grid=(programs,), **constants)
        if binary.hash in compiled:
            continue
        compiled[binary.hash] = binary
        report = {
            "kernel": f"{kernel.fn.__module__.split('.')[1]}.{kernel.fn.__name__}",
            "card": card,
            "constants": constants,
            "aligned_arguments": binary.asm["ttir"].count("tt.divisibility"),
            "shared_bytes": binary.metadata.shared,
        }
        print(json.dumps(report | resources(binary)), flush=True)


def run(name, fused, plain, variant=""):
    fused()
    return plain()


with fake_gpu(interpreting=True), mock.patch.multiple(gpu_kernels, launch=compile_for_each_card, run=run):
    # One sentence for each size of tile.
    for words in (14, 30, 62, LONGEST_FOR_TRITON):
        smt.Aligner(smt.AlignSettings.fast(), device=GPU).train([("a " * words, "b " * words)])
    links = smt.link_words(smt.encode(random_bitext(0, 40), pretokenized=True, device=GPU), smt.AlignSettings.fast())
    networks = [smt.train_network(links, "words")]
    smt.PhraseSystem(links, smt.build_phrase_table(links), networks=networks).translate(["a b"])
