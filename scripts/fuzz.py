"""Coverage-guided fuzzing of the readers and of filling files in. It needs the extra `fuzz`, and is not part of CI.

    python scripts/fuzz.py FOLDER tests/inputs -max_total_time=300

New inputs collect in FOLDER. Anything but an `SmtError`, and any XML that does not read back, stops it.
"""

import logging
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["torch_smt"]):
    import torch_smt as smt
    from torch_smt.formats.documents.document import Draft
    from torch_smt.formats.documents.opening import open_document, read_saved
    from torch_smt.formats.layout import Layout

    READERS = (smt.read_bitext, smt.read_word_list, smt.read_links, smt.read_beads, smt.read_tagged, smt.read_nbest)

SUFFIXES = (".po", ".xlf", ".tmx", ".csv", ".tsv", ".jsonl", ".txt")
FOLDER = tempfile.TemporaryDirectory()


def fill(path: Path, language: str | None) -> None:
    try:
        layout = Layout("f", (None, language), may_lack_tgt=True)
        document = open_document(read_saved(path, None), layout, path.suffix, None)
        if not document:
            return
        path.write_bytes(document.filled(document.fitted([Draft(f'é"{gap.text[::-1]}') for gap in document.gaps])))
    except smt.SmtError:
        return
    if type(document).__name__ in ("CatalogDocument", "TmxDocument", "XliffDocument"):
        open_document(read_saved(path, None), Layout("f", layout.asked, may_lack_tgt=True), path.suffix, None)


def try_input(data: bytes) -> None:
    path = Path(FOLDER.name, f"input{SUFFIXES[len(data) % len(SUFFIXES)]}")
    path.write_bytes(data)
    for read in (*READERS, *[smt.LanguageModel.load] * (b"\\data" in data)):
        with suppress(smt.SmtError):
            read(path)
    if b"[feature]" in data:
        path.with_suffix(".ini").write_bytes(data)
        with suppress(smt.SmtError):
            smt.load(path.with_suffix(".ini"))
    fill(path, (None, "fr", "de")[len(data) % 3])


if __name__ == "__main__":
    logging.disable()
    atheris.Setup(sys.argv, try_input)
    atheris.Fuzz()
