import torch

from tests.helpers import random_like
from torch_smt.align.link_evidence import Evidence
from torch_smt.align.link_rule import LinkRule

by_src, by_tgt, similarity = (random_like(torch.empty(6, 9, 21), seed) ** 20 / 3 for seed in range(3))
src, tgt = random_like(torch.empty(6, 21, 7), 3), random_like(torch.empty(9, 21, 7), 4)
EVIDENCE = Evidence(by_src, by_tgt, similarity, (src, tgt))


def test_the_kernel_equals_the_tensor_code(monkeypatch):
    fused = LinkRule.packaged().log_odds(EVIDENCE)
    assert 0.1 < (fused > -100).float().mean() < 0.9
    monkeypatch.setenv("TORCH_SMT_KERNELS", "0")
    torch.testing.assert_close(fused, LinkRule.packaged().log_odds(EVIDENCE), atol=1e-4, rtol=1e-4)


def test_the_rule_prefers_neither_side_nor_writing_direction():
    odds, cells = LinkRule.packaged().log_odds, (by_src, by_tgt, similarity)
    swapped = Evidence(*(part.transpose(0, 1).contiguous() for part in (by_tgt, by_src, similarity)), (tgt, src))
    traits = tuple(side.flip(0)[..., [0, 1, 2, 3, 4, 6, 5]] for side in (src, tgt))
    mirrored = Evidence(*(part.flip(0, 1) for part in cells), traits)
    torch.testing.assert_close(odds(swapped).transpose(0, 1), odds(EVIDENCE), atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(odds(mirrored).flip(0, 1), odds(EVIDENCE), atol=1e-4, rtol=1e-4)
