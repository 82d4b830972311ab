"""Translating a file or a folder into the same, with its gaps filled."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from torch_smt.formats.documents.document import Document, Draft, Gap, SavedText
from torch_smt.formats.documents.opening import open_document, read_saved
from torch_smt.formats.folders import files_in
from torch_smt.formats.languages import OtherLanguage
from torch_smt.formats.layout import FILLED_FORMATS, MEMORY_FORMATS, SUFFIXES, Languages, Layout
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, atomic_output, check_outputs, is_folder, plain_suffix, transaction
from torch_smt.runtime.progress import log
from torch_smt.runtime.team import team
from torch_smt.systems.translation import Translation
from torch_smt.systems.translator import Pairs, Translator
from torch_smt.text.lines import display_name


@dataclass(frozen=True)
class FilledGap:
    """One draft that `translate_file` wrote.

    Attributes:
        file: the input's name.
        line: where its src stands there, from 1.
        src: the text that was translated.
        translation: a `Translation`.
    """

    file: str
    line: int
    src: str
    translation: Translation


class _PlainDocument(Document):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self.gaps = [Gap(*line) for line in enumerate(saved.lines(layout.name), 1)]

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        return "".join(f"{draft.text}\n" for draft in drafts).encode()


def _open(path: FilePath, layout: Layout, encoding: str | None, format: str | None) -> Document:
    saved, layout = read_saved(path, encoding), replace(layout, name=display_name(path), found=[None, None])
    document = open_document(saved, layout, plain_suffix(path), format)
    if not document and plain_suffix(path) in SUFFIXES:
        log.warning(f"{layout.name}: read as plain lines, since it shows no columns")
    return document or _PlainDocument(saved, layout)


def _open_folder(folder: FilePath, layout: Layout, encoding: str | None, format: str | None) -> dict[Path, Document]:
    paths = files_in(folder, FILLED_FORMATS) or sorted(Path(folder).rglob("*.txt"))
    require(bool(paths), f"{folder}: the folder has no {', '.join(FILLED_FORMATS)} or txt file")
    memories, documents = set(files_in(folder, MEMORY_FORMATS)), {}
    for path in paths:
        try:
            documents[path.relative_to(folder)] = _open(path, replace(layout, is_terse=True), encoding, format)
        except SmtError as error:
            # Beside a project's catalogues lie those of other languages, and tables that hold no text at all.
            if not isinstance(error, OtherLanguage) and (path in memories or not memories):
                raise
            log.warning(f"{error}; the file is left out")
    require(bool(documents), f"{folder}: no file is in the system's languages")
    return documents


@transaction()
def translate_file(
    system: Translator,
    path: FilePath,
    output: FilePath,
    *,
    terms: Pairs = (),
    protect: Iterable[str] = (),
    encoding: str | None = None,
    format: str | None = None,
    languages: Languages = (None, None),
    columns: Sequence[int | str] = (),
    header: bool | None = None,
) -> list[FilledGap]:
    """Writes a PO, XLIFF, TMX, CSV, TSV or JSON file again, with a draft in each gap. A folder gives a folder.

    `terms` and `protect` are as for `Translator.translate`, and the other arguments as for `read_bitext`.

    Returns:
        A `FilledGap` for each draft, in the files' order.

    Raises:
        SmtError: if a file cannot be read, or is in other languages than the system's. Nothing is written then.
    """
    require(len(columns) in (0, 2), "columns takes two: src, then tgt")
    asked = languages[0] or system.languages[0], languages[1] or system.languages[1]
    layout = Layout("", asked, tuple(columns), header, may_lack_tgt=True)
    if is_folder(path):
        require(output != "-" and not Path(output).is_file(), f"{output}: a folder's translation needs a folder")
        documents = {Path(output, name): one for name, one in _open_folder(path, layout, encoding, format).items()}
    else:
        documents = {Path(output): _open(path, layout, encoding, format)}
    inputs = [path, *(document.layout.name for document in documents.values())]
    if is_folder(path):
        check_outputs(documents, inputs + files_in(path, FILLED_FORMATS))
    else:
        check_outputs([output], inputs)
    gaps = [gap for document in documents.values() for gap in document.gaps]
    translations, contents, filled = iter(list(system.stream(gaps, 1, None, system.reserving(terms, protect)))), {}, []
    for name, document in documents.items():
        own = [FilledGap(document.layout.name, gap.line, gap.text, next(translations)[0]) for gap in document.gaps]
        contents[name] = document.filled([Draft(gap.translation.text, gap.translation.is_exact_match) for gap in own])
        filled += own
    for name, content in contents.items() if not team.rank else ():
        with atomic_output(output if output == "-" else name) as stream:
            stream.write(content)
    exact = sum(gap.translation.is_exact_match for gap in filled)
    log.info(f"filled {len(filled):,} gaps in {len(documents):,} file(s); {exact:,} were exact matches")
    return filled
