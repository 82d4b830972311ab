from dataclasses import replace

import pytest
import torch

from tests.helpers import random_like
from torch_smt.align.link_evidence import Evidence
from torch_smt.align.link_rule import LinkRule

by_src, by_tgt, similarity = (random_like(torch.empty(6, 9, 21), seed) ** 20 / 3 for seed in range(3))
src, tgt = random_like(torch.empty(6, 21, 7), 3), random_like(torch.empty(9, 21, 7), 4)
EVIDENCE = Evidence(by_src, by_tgt, similarity, (src, tgt))


def test_the_kernel_equals_the_tensor_code(monkeypatch):
    fused = LinkRule.packaged().symmetric().log_odds(EVIDENCE)
    assert 0.1 < (fused > -100).float().mean() < 0.9
    monkeypatch.setenv("TORCH_SMT_KERNELS", "0")
    torch.testing.assert_close(fused, LinkRule.packaged().symmetric().log_odds(EVIDENCE), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("reads_encoder", [False, True])
def test_the_rule_prefers_neither_side_nor_writing_direction(reads_encoder):
    odds = LinkRule.packaged(reads_encoder).symmetric().log_odds
    traits = tuple(side.flip(0)[..., [0, 1, 2, 3, 4, 6, 5]] for side in (src, tgt))
    usual = EVIDENCE
    swapped = Evidence(*(part.transpose(0, 1).contiguous() for part in (by_tgt, by_src, similarity)), (tgt, src))
    mirrored = Evidence(*(part.flip(0, 1) for part in (by_src, by_tgt, similarity)), traits)
    if reads_encoder:
        channels = random_like(torch.empty(6, 9, 21, 2), 5) ** 20 / 3
        usual = replace(usual, encoder=channels)
        swapped = replace(swapped, encoder=channels.transpose(0, 1))
        mirrored = replace(mirrored, encoder=channels.flip(0, 1))
    torch.testing.assert_close(odds(swapped).transpose(0, 1), odds(usual), atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(odds(mirrored).flip(0, 1), odds(usual), atol=1e-4, rtol=1e-4)
