"""Opens the books of Scripture that `translate_file` is to draft, each with the file that it goes into."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from torch_smt.formats.documents.document import Document
from torch_smt.formats.folders import files_in
from torch_smt.formats.languages import OtherLanguage, is_variety
from torch_smt.formats.layout import FILLED_FORMATS, Layout, promised_format
from torch_smt.formats.scripture.projects import Project
from torch_smt.runtime.errors import IF_IT_IS_RIGHT, require
from torch_smt.runtime.files import FilePath, check_outputs, is_folder
from torch_smt.runtime.progress import log
from torch_smt.systems.input_checks import KnownLanguages

_IDS_SHOWN = 12


def _check_language(project: Project, wanted: str | None, direction: str) -> None:
    if wanted and project.language and not is_variety(wanted, project.language):
        raise OtherLanguage(
            f"{project.folder}: the project is in {project.language}, but the system translates {direction} {wanted}; "
            + IF_IT_IS_RIGHT
        )


def _outputs_in_folder(books: dict[str, Path], folder: FilePath, project: Project) -> dict[str, FilePath]:
    """A book goes into the file that the folder has for it, or else gets the name that the project's books have."""
    require(folder != "-" and not Path(folder).is_file(), f"{folder}: a folder's translation needs a folder")
    present = project.books(folder) if is_folder(folder) else {}
    outputs: dict[str, FilePath] = {}
    for code, path in books.items():
        name = project.settings.get_book_file_name(code) if project.settings else path.name
        outputs[code] = present.get(code, Path(folder, name))
    return outputs


def open_books(
    path: FilePath, output: FilePath, layout: Layout, encoding: str | None, known: KnownLanguages | None
) -> dict[FilePath, Document]:
    """Returns a document for each output. `path` is a book, a folder of books or a Paratext project."""
    src_project = Project.of(path)
    from torch_smt.formats.scripture.document import BookDocument  # only now is the library known to be there

    books = src_project.books(path)
    require(bool(books), f"{path}: has no book")
    if is_folder(path) and not src_project.settings:
        for other in sorted({*files_in(path, [*FILLED_FORMATS, "txt"])} - {*books.values()}):
            log.warning(f"{other}: left out, since the folder is read as one of USFM books")
    if is_folder(path) or is_folder(output):
        tgt_project = Project.of_folder(Path(output))
        outputs = _outputs_in_folder(books, output, tgt_project)
    else:
        promised = promised_format(output)
        require(promised in (None, "usfm"), f"{output}: the name says {promised}, but the input comes back as usfm")
        tgt_project = src_project if output == "-" else Project.of(output)
        outputs = dict.fromkeys(books, output)
    tgt_project = tgt_project.apart_from(src_project)
    check_outputs(outputs.values(), [*books.values(), *src_project.own_files, *tgt_project.own_files])
    if known:
        _check_language(src_project, layout.asked[0], "from")
        _check_language(tgt_project, layout.asked[1], "into")

    documents: dict[FilePath, Document] = {}
    for code, book in books.items():
        saved = src_project.read(book, encoding)
        own_layout = replace(layout, name=str(book))
        document = BookDocument(saved, own_layout, code, (src_project, tgt_project), outputs[code], encoding)
        if known:
            known.check_text("tgt", document.peoples_verses(), f"{outputs[code]}: its text")
        if document.gaps or document.is_new:
            documents[outputs[code]] = document
        else:
            log.info(f"{outputs[code]}: has no gaps, and is left as it is")
    return documents


def report_flagged(ids: Iterable[str]) -> None:
    """Lists the flagged drafts that have ids, such as verses."""
    named = list(dict.fromkeys(filter(None, ids)))
    if named:
        more = f" and {len(named) - _IDS_SHOWN:,} more" if len(named) > _IDS_SHOWN else ""
        log.info(f"flagged: {', '.join(named[:_IDS_SHOWN])}{more}")
