"""A model's tables as the text files that GIZA++ writes, which part V of its README describes.

GIZA++ calls the language that generates "source" and the other "target", so its source is our tgt. Its id 0 is the
null word, 1 stands for an unknown word, and positions count from 1.
"""

from collections.abc import Iterator
from pathlib import Path

import torch
from torch import Tensor

from torch_smt.models.base import AlignmentModel
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.em import EM
from torch_smt.models.fertility import FertilityModel
from torch_smt.models.hmm import Hmm
from torch_smt.models.model2 import Model2
from torch_smt.models.model3 import Model3
from torch_smt.models.model4 import MAX_SHIFT, Model4
from torch_smt.models.translation_table import TranslationTable
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import FilePath, atomic_output, transaction, write_lines
from torch_smt.tensors.lookup import split_keys
from torch_smt.text.vocabulary import RESERVED, Vocabulary

_FIRST_ID = 2
_LEAST_WRITTEN = 1e-7
"""GIZA++ leaves out what is no likelier than this, and its readers take that value for it."""
_PREFIX = "giza"


def _giza_ids(ids: Tensor) -> list[int]:
    return (ids - RESERVED + _FIRST_ID).tolist()


def _vocabulary_lines(vocabulary: Vocabulary, frequencies: Tensor) -> Iterator[str]:
    """Yields `id word occurrences`."""
    yield "1 UNK 0"
    rows = zip(vocabulary.words[RESERVED:], frequencies[RESERVED:].tolist())
    for number, (word, frequency) in enumerate(rows, _FIRST_ID):
        yield f"{number} {word} {frequency}"


def _translation_lines(table: TranslationTable) -> Iterator[str]:
    """Yields `tgt src P(src | tgt)`, sorted by both ids, with the null word first."""
    src = (table.null[RESERVED:] > _LEAST_WRITTEN).nonzero()[:, 0] + RESERVED
    for src_id, probability in zip(_giza_ids(src), table.null[src].tolist()):
        yield f"0 {src_id} {probability:g}"
    entries = table.words.filtered(table.words.values > _LEAST_WRITTEN)
    src, tgt = split_keys(entries.keys)
    order = tgt.argsort(stable=True)
    rows = zip(_giza_ids(tgt[order]), _giza_ids(src[order]), entries.values[order].tolist())
    for tgt_id, src_id, probability in rows:
        yield f"{tgt_id} {src_id} {probability:g}"


def _fertility_lines(model: FertilityModel, table: TranslationTable) -> Iterator[str]:
    """Yields `tgt P(0) P(1) ...` for each word of the sentence pairs."""
    _, tgt = split_keys(table.words.keys)
    seen = tgt[tgt >= RESERVED].unique()
    rows = model.fertility[seen]
    for tgt_id, row in zip(_giza_ids(seen), (rows * (rows > _LEAST_WRITTEN)).tolist()):
        yield " ".join([str(tgt_id), *(f"{probability:g}" for probability in row)])


def _position_lines(model: Model3) -> Iterator[str]:
    """Yields `j i l m d(j | i, m)`. Like GIZA++'s, the table ignores the tgt length l, and gives it as the longest."""
    longest = len(model.distortion)
    places = torch.arange(longest, device=model.distortion.device)
    for src_length in range(1, longest + 1):
        for j in range(1, src_length + 1):
            yield f"{j} 0 {longest} {src_length} {1 / src_length:g}"  # the null word's words go anywhere
        block = model.log_distortion(places[:src_length], places[:, None], places.new_tensor(src_length)).exp()
        is_written = block > _LEAST_WRITTEN  # [tgt, src]
        for (i, j), probability in zip(is_written.nonzero().tolist(), block[is_written].tolist()):
            yield f"{j + 1} {i + 1} {longest} {src_length} {probability:g}"


def _shift_lines(model: Model4) -> Iterator[str]:
    """Yields `tgt-class src-class shift probability`. The tgt class is -1 for a src word that is not a head."""
    rows = model.distortion.tolist()
    src_classes = range(1, len(rows) - model.head_rows)
    # Our heads do not depend on the src word's class, so each of their rows serves all src classes.
    heads = [(row, src_class, rows[row]) for row in range(model.head_rows) for src_class in src_classes]
    tails = [(-1, src_class, rows[model.head_rows + src_class]) for src_class in src_classes]
    for tgt_class, src_class, row in heads + tails:
        for shift, probability in enumerate(row, -MAX_SHIFT):
            if probability > _LEAST_WRITTEN:
                yield f"{tgt_class} {src_class} {shift} {probability:g}"


def _class_lines(vocabulary: Vocabulary, classes: Tensor) -> Iterator[str]:
    """Yields `word class`, as mkcls does."""
    for word, word_class in zip(vocabulary.words[RESERVED:], classes[RESERVED:].tolist()):
        yield f"{word}\t{word_class}"


def _translation_table_name(model: AlignmentModel) -> str:
    if isinstance(model, FertilityModel):
        return "t3"
    if isinstance(model, Hmm):
        return "thmm"
    return "t2" if isinstance(model, Model2 | DiagonalModel) else "t1"


def giza_files(em: EM) -> dict[str, Iterator[str]]:
    """Returns the lines of each file, by its name."""
    model = em.model
    if model is None:
        raise SmtError("no model has been trained yet")
    table = em.table
    files = {
        "trn.src.vcb": _vocabulary_lines(table.tgt_vocabulary, em.facts.tgt_frequencies),
        "trn.trg.vcb": _vocabulary_lines(table.src_vocabulary, em.facts.src_frequencies),
        f"{_translation_table_name(model)}.final": _translation_lines(table),
    }
    if isinstance(model, FertilityModel):
        files["n3.final"] = _fertility_lines(model, table)
        files["p0_3.final"] = iter([f"{float(model.tables['null'][0]):g}"])
    if isinstance(model, Model3):
        files["d3.final"] = _position_lines(model)
    if isinstance(model, Model4):
        files["D4.final"] = _shift_lines(model)
        files["trn.src.vcb.classes"] = _class_lines(table.tgt_vocabulary, model.tgt_classes)
        files["trn.trg.vcb.classes"] = _class_lines(table.src_vocabulary, model.src_classes)
    return {f"{_PREFIX}.{name}": lines for name, lines in files.items()}


def export_giza(em: EM, folder: FilePath) -> None:
    """Writes the vocabularies and the last model's tables into a folder, as GIZA++ does.

    Args:
        em: a trained `EM`, or a word system's `em`.

    Raises:
        SmtError: if it is anything else.
    """
    if not isinstance(em, EM):
        raise SmtError("export_giza takes a trained EM, or a word system's em")
    with transaction():
        for name, lines in giza_files(em).items():
            with atomic_output(Path(folder, name)) as stream:
                write_lines(stream, lines)
