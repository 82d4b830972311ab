"""Finds the books that a name stands for: one USFM file, a folder of them, or a Paratext project."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from torch_smt.formats.documents.document import SavedText
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, is_folder, plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.text.language_tags import declared_tag
from torch_smt.text.lines import USFM_SUFFIXES, IsUsfm, encoding_of, text_blocks

SETTINGS = "Settings.xml"
_BOOK_ID = re.compile(r"\s*\\id\s+(\w{3})")


def _is_book(path: Path) -> bool:
    if not path.is_file():  # a pipe cannot be read twice
        return False
    try:
        next(text_blocks(path, None), "")
    except SmtError as error:
        return isinstance(error, IsUsfm)
    return False


def _visible_files(folder: Path) -> list[Path]:
    """Subfolders do not count, since Paratext keeps old copies of the books there."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith(".") and not path.is_dir())
    except OSError as error:
        raise SmtError(f"{folder}: cannot read: {error.strerror}") from None


def _is_project(folder: Path) -> bool:
    try:
        return "<ScriptureText" in next(text_blocks(folder / SETTINGS, "latin-1"), "")
    except SmtError:
        return False


def _loose_books(folder: Path) -> list[Path]:
    return [
        path for path in _visible_files(folder) if plain_suffix(path) in (*USFM_SUFFIXES, ".txt") and _is_book(path)
    ]


def is_scripture(path: FilePath) -> bool:
    """Says whether it is a USFM book, by its name or its content, or a folder that has one, or a Paratext project."""
    if is_folder(path):
        return _is_project(Path(path)) or bool(_loose_books(Path(path)))
    return path != "-" and _is_book(Path(path))


def require_library(path: FilePath) -> None:
    try:
        import_module("machine.corpora")
    except ImportError:
        raise SmtError(f"{path}: is USFM, which needs an extra: pip install 'torch-smt[usfm]'") from None


@dataclass(frozen=True)
class Project:
    """A folder of books, and what its `Settings.xml` says about them if it has one."""

    folder: Path
    stylesheet: Any  # the library's `UsfmStylesheet`
    settings: Any = None  # its `ParatextProjectSettings`

    @classmethod
    def of(cls, path: FilePath) -> "Project":
        """Returns the project that is that folder, or that holds that file."""
        require_library(path)
        return cls.of_folder(Path(path) if is_folder(path) else Path(path).parent)

    @classmethod
    def of_folder(cls, folder: Path) -> "Project":
        """The folder need not be there yet."""
        from machine.corpora import FileParatextProjectSettingsParser, UsfmStylesheet

        custom = next(folder.glob("[Cc]ustom.sty"), None)
        try:
            # The stylesheet for study Bibles has all the usual markers too.
            stylesheet = UsfmStylesheet("usfm_sb.sty", custom)
            settings = FileParatextProjectSettingsParser(folder).parse() if _is_project(folder) else None
        except (SyntaxError, ValueError, RuntimeError, LookupError, OSError) as error:
            cause = f"cannot use the project's {SETTINGS}, custom.vrs or custom.sty: {error}"
            raise SmtError(f"{folder}: {' '.join(cause.split())}") from None
        return cls(folder, stylesheet, settings)

    def apart_from(self, src: "Project") -> "Project":
        """Returns it without its settings if they are the src's: a draft that is saved there is in another language."""
        return replace(self, settings=None) if self.folder.resolve() == src.folder.resolve() else self

    @property
    def language(self) -> str | None:
        return declared_tag(self.settings.language_code) if self.settings else None

    @property
    def versification(self) -> Any:
        return self.settings.versification if self.settings else None

    @property
    def encoding(self) -> str | None:
        """The encoding that it declares, unless that is UTF-8."""
        declared = self.settings.encoding if self.settings else "utf-8"
        return None if re.match("utf.8", declared) else declared

    @property
    def own_files(self) -> list[Path]:
        """The files that hold its settings."""
        files = _visible_files(self.folder) if self.settings else []
        return [path for path in files if path.name.lower() in (SETTINGS.lower(), "custom.vrs", "custom.sty")]

    @cached_property
    def types_angle_quotes(self) -> bool:
        """Says whether it is a Paratext project whose books have << for a quotation mark."""
        books = _loose_books(self.folder) if self.settings else []
        return any("<<" in next(text_blocks(path, "latin-1", allows_usfm=True), "") for path in books)

    def read(self, path: Path, encoding: str | None) -> SavedText:
        encoding = self.encoding or encoding  # the flag serves all the files of a command
        text = "".join(text_blocks(path, encoding, allows_usfm=True))
        return SavedText(text, *encoding_of(path, encoding))

    def _code_in(self, path: Path) -> str | None:
        """Returns the book that the file holds, or None if it is empty."""
        start = next(text_blocks(path, self.encoding or "latin-1", allows_usfm=True), "")
        found = _BOOK_ID.match(start)
        if start.strip() and not found:
            raise SmtError(f"{path}, line 1: a USFM book must start with \\id and its code, such as \\id MRK")
        return found[1].upper() if found else None

    def book_so_far(self, output: FilePath, code: str, encoding: str | None) -> SavedText | None:
        """Returns what an output holds of that book, and refuses one that holds anything else."""
        path = Path(output)
        if output == "-" or not path.is_file() or not path.stat().st_size:
            return None
        require(_is_book(path), f"{output}: is there already, and is not USFM: choose another name, or delete it")
        held = self._code_in(path)
        require(held in (code, None), f"{output}: holds the book {held}, so {code} cannot go into it")
        return self.read(path, encoding) if held else None

    def _named_books(self) -> list[Path]:
        """Returns the files that are named as the settings say. Paratext knows no others."""
        from machine.scripture import ALL_BOOK_IDS

        codes = {self.settings.get_book_file_name(code).casefold(): code for code in ALL_BOOK_IDS}
        paths = []
        for path in _visible_files(self.folder):
            if named := codes.get(path.name.casefold()):
                held = self._code_in(path)
                require(held in (named, None), f"{path}, line 1: is named as the book {named}, but its \\id is {held}")
                paths.append(path)
            elif plain_suffix(path) in USFM_SUFFIXES:
                example = self.settings.get_book_file_name("MRK")
                log.warning(f"{path}: left out, since the project's books have names like {example}")
        return paths

    def books(self, path: FilePath) -> dict[str, Path]:
        """Returns, by their codes, the books of the folder, or the one book if `path` is a file."""
        paths = [Path(path)]
        if is_folder(path):
            paths = self._named_books() if self.settings else _loose_books(self.folder)
        books: dict[str, Path] = {}
        for book in paths:
            if code := self._code_in(book):
                require(code not in books, f"{book}: holds {code}, and so does {books.get(code)}: keep one of them")
                books[code] = book
        return books
