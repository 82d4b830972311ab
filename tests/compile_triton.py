"""Compiles each Triton kernel for two kinds of card, with the arguments that real jobs give it. It needs no GPU."""

from unittest import mock

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from tests.helpers import random_bitext
from torch_smt.runtime.gpu_kernels import gpu_kernels

POINTERS = {torch.float32: "*fp32", torch.int32: "*i32", torch.int64: "*i64"}
variants = {}


def record(kernel, programs, *arguments, num_warps=4, **constants):
    kinds = [
        POINTERS[part.dtype] if torch.is_tensor(part) else {int: "i32", float: "fp32"}[type(part)] for part in arguments
    ]
    signature = dict(zip(kernel.arg_names, kinds)) | dict.fromkeys(constants, "constexpr")
    variants[kernel.fn, str(signature), str(constants)] = kernel, signature, constants, num_warps


def run(name, fused, plain, variant=""):
    fused()
    return plain()


with fake_gpu(interpreting=True), mock.patch.multiple(gpu_kernels, launch=record, run=run):
    smt.Aligner(smt.AlignSettings.fast(), device=GPU).train([("a " * 60, "b " * 60)])
    links = smt.link_words(smt.encode(random_bitext(0, 40), pretokenized=True, device=GPU))
    networks = [smt.train_network(links, "words")]
    smt.PhraseSystem(links, smt.build_phrase_table(links), networks=networks).translate(["a b"])

for kernel, signature, constants, warps in variants.values():
    for card in (80, 90):
        source, target = ASTSource(kernel, signature, constants), GPUTarget("cuda", card, 32)
        assert triton.compile(source, target=target, options={"num_warps": warps}).asm["cubin"]
        print(f"{kernel.fn.__module__.split('.')[1]}.{kernel.fn.__name__} sm_{card}", constants)
