"""The word system of Brown et al. (1990), stage by stage, on any corpus. A rerun resumes.

As it stands it gives what `torch-smt train --model word` gives. Copy it, and change a stage.
"""

from pathlib import Path

from common import run

import torch_smt as smt


def build(corpus: smt.EncodedCorpus, dev: smt.Bitext | None, cache: Path) -> smt.WordSystem:
    em = smt.EM(corpus, smoothing=5, cache=cache)
    em.train(smt.Model1(), passes=3)
    em.train(smt.DiagonalModel(), passes=2)
    em.train(smt.Hmm(), passes=4)
    model3 = em.train(smt.Model3(), passes=3)
    lm = smt.train_language_model(corpus, cache=cache)
    system = smt.WordSystem(corpus, em.table, model3, lm=lm)
    if dev is not None:
        system.tune(dev, cache=cache)
    return system


if __name__ == "__main__":
    run(__doc__, build)
