"""The documents of a job, with all that the default method takes from their sentences."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import torch

from torch_smt.sentences.bead_model import BeadModel
from torch_smt.sentences.comparison import Knowledge
from torch_smt.sentences.documents import Documents
from torch_smt.sentences.passages import Passages
from torch_smt.sentences.piece_evidence import PieceEvidence
from torch_smt.sentences.sentence_encoder import Vectors
from torch_smt.sentences.shared_lexicon import KnownPair, SharedLexicon
from torch_smt.sentences.vector_evidence import FIRST_MATCH, centred
from torch_smt.tensors.ragged import Ragged


def _passages(documents: Documents, stems: Ragged, vectors: Sequence[Vectors]) -> Passages:
    lengths = documents.characters().clamp(min=1)
    costs = torch.zeros_like(lengths, dtype=torch.float32)
    wholes = centred(torch.stack([one.whole for one in vectors]).to(lengths.device)) if vectors else None
    return Passages(documents.borders, lengths, documents.endings, stems, costs, wholes)


@dataclass(frozen=True)
class Texts:
    """Both sides' documents, and the lexicon that has numbered their stems."""

    src: Passages
    tgt: Passages
    lexicon: SharedLexicon
    pieces: PieceEvidence

    @classmethod
    def of(
        cls,
        src: Documents,
        tgt: Documents,
        known: Iterable[KnownPair],
        src_vectors: Sequence[Vectors],
        tgt_vectors: Sequence[Vectors],
    ) -> "Texts":
        """There are no vectors if there is no encoder."""
        lexicon = SharedLexicon(src, tgt, known)
        src_stems, tgt_stems = lexicon.stems
        pieces = PieceEvidence([one.pieces for one in src_vectors], [one.pieces for one in tgt_vectors])
        return cls(_passages(src, src_stems, src_vectors), _passages(tgt, tgt_stems, tgt_vectors), lexicon, pieces)

    def guesses(self, sentence_ratio: float) -> list[Knowledge]:
        """Returns what may be assumed before any alignment. An encoder either knows both languages, or does not."""
        matches = [0.0] if self.src.vectors is None else [FIRST_MATCH, 0.0]
        return [Knowledge(BeadModel(self.src, self.tgt, sentence_ratio), self.lexicon, match) for match in matches]
