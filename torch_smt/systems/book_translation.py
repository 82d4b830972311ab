"""Opens the books of Scripture that `translate_file` is to draft, each with the file that it goes into."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from torch_smt.formats.documents.document import Document
from torch_smt.formats.languages import OtherLanguage, is_variety
from torch_smt.formats.layout import Layout, promised_format
from torch_smt.formats.scripture.projects import Project, is_scripture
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


def _partly_translated(output: FilePath, code: str, project: Project) -> Path | None:
    """Returns the output if it holds some of the book already, and refuses one that holds anything else."""
    path = Path(output)
    if output == "-" or not path.is_file() or not path.stat().st_size:
        return None
    require(is_scripture(path), f"{output}: is there already, and is not USFM: choose another name, or delete it")
    held = next(iter(project.books(path)), None)
    require(held in (code, None), f"{output}: holds the book {held}, so {code} cannot go into it")
    return path if held else None


def open_books(
    path: FilePath, output: FilePath, layout: Layout, encoding: str | None, known: KnownLanguages | None
) -> dict[FilePath, Document]:
    """Returns a document for each output. `path` is a book, a folder of books or a Paratext project."""
    src_project = Project.of(path)
    from torch_smt.formats.scripture.document import BookDocument  # only now is the library known to be there

    books = src_project.books(path)
    require(bool(books), f"{path}: has no book")
    if is_folder(path) or is_folder(output):
        tgt_project = Project.of_folder(Path(output))
        outputs = _outputs_in_folder(books, output, tgt_project)
    else:
        promised = promised_format(output)
        require(promised in (None, "usfm"), f"{output}: the name says {promised}, but the input comes back as usfm")
        tgt_project = replace(src_project, settings=None) if output == "-" else Project.of(output)
        outputs = dict.fromkeys(books, output)
    # A draft that is saved beside its src is no book of that project.
    if tgt_project.folder.resolve() == src_project.folder.resolve():
        tgt_project = replace(tgt_project, settings=None)
    check_outputs(outputs.values(), [*books.values(), *src_project.own_files, *tgt_project.own_files])
    if known:
        _check_language(src_project, layout.asked[0], "from")
        _check_language(tgt_project, layout.asked[1], "into")

    documents: dict[FilePath, Document] = {}
    for code, book in books.items():
        saved = src_project.read(book, encoding)
        partial = _partly_translated(outputs[code], code, tgt_project)
        own_layout = replace(layout, name=str(book))
        document = BookDocument(saved, own_layout, code, (src_project, tgt_project), partial, encoding)
        if known and partial:
            known.check_text("tgt", document.peoples_verses(), f"{partial}: its text")
        if document.gaps or not partial:
            documents[outputs[code]] = document
        else:
            log.info(f"{partial}: has no gaps, and is left as it is")
    return documents


def report_flagged(ids: Iterable[str]) -> None:
    """Lists the flagged drafts that have ids, such as verses."""
    named = list(dict.fromkeys(filter(None, ids)))
    if named:
        more = f" and {len(named) - _IDS_SHOWN:,} more" if len(named) > _IDS_SHOWN else ""
        log.info(f"flagged: {', '.join(named[:_IDS_SHOWN])}{more}")
