"""Translates a file or a folder into the same, with its gaps filled, and lists the drafts for review."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

from torch_smt.checks.problems import SRC
from torch_smt.formats.documents.document import Document, Draft, Gap, SavedText
from torch_smt.formats.documents.opening import check_no_work_is_lost, format_of, open_document, read_saved
from torch_smt.formats.folders import files_in
from torch_smt.formats.ids import ID_TITLE
from torch_smt.formats.inline_codes import CODE_NAME
from torch_smt.formats.languages import OtherLanguage, is_variety
from torch_smt.formats.layout import (
    FILLED_FORMATS,
    MEMORY_FORMATS,
    PROSE_SUFFIXES,
    SUFFIXES,
    Layout,
    NotPairs,
    check_plain_input,
    check_plain_output,
    promised_format,
)
from torch_smt.formats.marks import CONTEXT_TITLE, DRAFT_TITLE
from torch_smt.formats.pair import Languages, unbroken
from torch_smt.formats.prose.drafting import ProseDocument
from torch_smt.formats.prose.opening import NeedsExtra, named_format
from torch_smt.formats.scripture.projects import is_scripture
from torch_smt.formats.writers import list_format, table_lines
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import (
    FilePath,
    atomic_output,
    check_outputs,
    is_folder,
    plain_suffix,
    transaction,
    write_lines,
)
from torch_smt.runtime.progress import log
from torch_smt.runtime.team import team
from torch_smt.systems.book_translation import open_books, report_flagged
from torch_smt.systems.input_checks import KnownLanguages, check_text_to_translate
from torch_smt.systems.memory import Match
from torch_smt.systems.prose_translation import check_not_replaced, check_not_wrapped, open_named, open_running_text
from torch_smt.systems.translation import Flags, Translation
from torch_smt.systems.translator import TextPairs, Translator
from torch_smt.text.lines import display_name
from torch_smt.text.pipeline.line import Reserve

_REVIEW_TITLES = ("confidence", "kind", "file", "line", "src", "tgt")
_NOTE_TITLES = ("problems", CONTEXT_TITLE, DRAFT_TITLE + "tgt")
_MATCH_TITLES = ("match", "match src", "match tgt", "match place")


@dataclass(frozen=True)
class FilledGap:
    """One draft that `translate_file` wrote.

    Attributes:
        file: the input's name.
        line: where its src stands there, from 1. In DOCX that is the paragraph, and in subtitles the cue.
        src: the text that was translated.
        translation: a `Translation`.
        context: the entry's `msgctxt`.
        problems: sentences that tell a reviewer what may be wrong with the draft.
        id: a verse's reference, or the cell of a table's id column.
    """

    file: str
    line: int
    src: str
    translation: Translation
    context: str = ""
    problems: tuple[str, ...] = ()
    id: str = ""


class _PlainDocument(Document):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self.gaps = [Gap(number, line) for number, line in enumerate(saved.lines(layout.name), 1)]

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        return "".join(f"{draft.text}\n" for draft in drafts).encode()


def _open(
    path: FilePath,
    output: FilePath,
    layout: Layout,
    encoding: str | None,
    format: str | None,
    split: bool,
    known: KnownLanguages | None,
) -> Document:
    """Opens a file for that output, and refuses one that does not fit the `known` languages."""
    layout = replace(layout, name=display_name(path))
    if not format:
        if prose := open_named(path, output, layout, encoding):
            return prose
        check_plain_input(path)
    saved = read_saved(path, encoding)
    is_running_text = split and not format and plain_suffix(path) not in SUFFIXES
    document = None if is_running_text else open_document(saved, layout, plain_suffix(path), format)
    if not document and (prose := open_running_text(saved, output, layout, split)):
        return prose
    if document and known:
        known.check_document(document)
    elif known:
        check_not_wrapped(list(saved.lines(layout.name)), layout.name)
    document = document or _PlainDocument(saved, layout)
    _check_name(output, document, path, format)
    return document


def _files_to_translate(folder: FilePath, split: bool) -> list[Path]:
    """Text files that lie beside files with gaps are left out, unless they are said to be running text."""
    with_gaps = files_in(folder, FILLED_FORMATS)
    texts = files_in(folder, ["txt"]) if split or not with_gaps else []
    paths = sorted([*with_gaps, *texts, *files_in(folder, [suffix[1:] for suffix in PROSE_SUFFIXES])])
    require(bool(paths), f"{folder}: the folder has no {', '.join(FILLED_FORMATS)} or txt file, and no document")
    for path in files_in(folder, ["doc", "epub", "odt", "pdf", "rtf"]):
        log.warning(f"{path}: cannot read a {plain_suffix(path)} file; the file is left out")
    return paths


def _open_folder(
    folder: FilePath, paths: Sequence[Path], opener: Callable[[Path], Document], known: KnownLanguages | None
) -> dict[Path, Document]:
    """Returns the documents by their paths within the folder."""
    memories = set(files_in(folder, MEMORY_FORMATS))
    main = memories | set(filter(named_format, paths))
    documents = {}
    for path in paths:
        try:
            document = opener(path)
            if known and isinstance(document, ProseDocument):
                known.check_not_translated([gap.text for gap in document.gaps], str(path))
            documents[path.relative_to(folder)] = document
        except SmtError as error:
            # Beside a project's catalogues lie those of other languages, a README, and tables that hold no text at all.
            is_other_file = isinstance(error, NotPairs) and bool(main) and path not in main
            is_beside_memories = isinstance(error, NeedsExtra) and bool(memories)
            if not isinstance(error, OtherLanguage) and not is_other_file and not is_beside_memories:
                raise
            log.warning(f"{error}; the file is left out")
    require(bool(documents), f"{folder}: no file is in the system's languages")
    return documents


def _check_name(output: FilePath, document: Document, path: FilePath, format: str | None) -> None:
    """Refuses an output whose name promises another format than the input's."""
    if isinstance(document, _PlainDocument):
        check_plain_output(output)
        require(
            not named_format(output), f"{output}: the name says {named_format(output)}, but the input is plain text"
        )
        return
    suffix = plain_suffix(path)
    own = format or SUFFIXES.get(suffix) or format_of(document.saved, document.layout, suffix, None)
    promised = named_format(output) or promised_format(output)
    require(promised in (None, own), f"{output}: the name says {promised}, but the input comes back as {own}")


def _stretch_by_stretch(system: Translator, gap: Gap, reserve: Reserve | None) -> str:
    """Translates the text between the gap's codes apart, so that all the codes keep their order."""
    pieces = CODE_NAME.split(gap.text)  # text and codes in turn
    stretches = [Gap(gap.line, text) for text in pieces[::2]]
    for place, (best, *_) in enumerate(system.stream(stretches, 1, None, reserve)):
        text = stretches[place].text
        if text.strip():
            pieces[2 * place] = text.replace(text.strip(), best.text.strip())
    return "".join(pieces)


def _translations(system: Translator, gaps: Sequence[Gap], reserve: Reserve | None) -> Iterator[Translation]:
    for gap, (best, *_) in zip(gaps, list(system.stream(gaps, 1, None, reserve, matches=True))):
        fixed = set(gap.fixed_codes)
        if tuple(name for name in CODE_NAME.findall(best.text) if name in fixed) != gap.fixed_codes:
            in_src = [problem for problem in best.problems if problem.side == SRC]
            best = replace(best, text=_stretch_by_stretch(system, gap, reserve), is_exact_match=False, problems=in_src)
        yield best


def _draft_of(translation: Translation) -> Draft:
    return Draft(translation.text, translation.is_exact_match, translation.messages)


def _fill(document: Document, translations: Sequence[Translation]) -> tuple[bytes, list[FilledGap]]:
    """Returns the filled file, and its drafts as they stand in it."""
    offered = list(map(_draft_of, translations))
    drafts = document.fitted(offered)
    filled = []
    for gap, translation, before, draft in zip(document.gaps, translations, offered, drafts):
        written = replace(translation, text=document.wording(draft.text), is_exact_match=draft.is_exact_match)
        if draft.problems != before.problems:  # the format could not hold the translation as it was
            written = replace(written, confidence=0.0)
        src = document.wording(gap.text)
        filled.append(FilledGap(document.layout.name, gap.line, src, written, gap.context, draft.problems, gap.id))
    return document.filled(drafts), filled


@transaction()
def translate_file(
    system: Translator,
    path: FilePath,
    output: FilePath,
    *,
    terms: TextPairs = (),
    protect: Iterable[str] = (),
    encoding: str | None = None,
    format: str | None = None,
    languages: Languages = (None, None),
    columns: Sequence[int | str] = (),
    header: bool | None = None,
    split: bool = False,
    overwrite: bool = False,
    check_inputs: bool = True,
) -> list[FilledGap]:
    """Writes a PO, XLIFF, TMX, CSV, TSV or JSON file again, with a draft in each gap. A folder gives a folder.

    A DOCX, HTML, Markdown, SRT or WebVTT document is translated into its own format, and so is plain text if `split`
    says that it is running text. If the output's name ends in `.tmx` or `.xlf`, it gets the sentences and their drafts
    instead. A document that is already there with other content is replaced only with `overwrite`.

    A USFM book gives a book. If `output` holds some of that book already, only its gaps are filled.

    `terms` and `protect` are as for `Translator.translate`, and the other arguments as for `read_bitext`. With
    `check_inputs`, each file's languages are held against the system's words.

    Returns:
        A `FilledGap` for each draft, in the files' order.

    Raises:
        SmtError: if a file cannot be read, or is in other languages than the system's, or if an output is already
            there with a person's work in it. Nothing is written then.
    """
    asked = languages[0] or system.languages[0], languages[1] or system.languages[1]
    layout = Layout("", asked, tuple(columns), header, may_lack_tgt=True)
    for wanted, known, side in zip(layout.asked, system.languages, ("from", "into")):
        require(not known or is_variety(str(wanted), known), f"the system translates {side} {known}, not {wanted}")

    # 1. Open the inputs, and check the outputs before any work.
    languages_known = system.known_languages() if check_inputs else None
    opener = partial(_open, encoding=encoding, format=format, split=split, known=languages_known)
    documents: dict[FilePath, Document]  # by their outputs
    are_books = is_scripture(path)
    if are_books:
        documents = open_books(path, output, layout, encoding, languages_known)
    elif is_folder(path):
        is_file = output == "-" or Path(output).is_file() or (promised_format(output) and not is_folder(output))
        require(not is_file, f"{output}: a folder's translation needs a folder")
        paths = _files_to_translate(path, split)
        quiet = replace(layout, is_quiet=True)
        opened = _open_folder(path, paths, lambda file: opener(file, file, quiet), languages_known)
        documents = {Path(output, name): document for name, document in opened.items()}
        check_outputs(documents, paths)
    else:
        documents = {output: opener(path, output, layout)}
        check_outputs([output], [path])
    for name, document in documents.items():
        if not are_books and not isinstance(document, _PlainDocument | ProseDocument):
            check_no_work_is_lost(name, layout, document)

    # 2. Translate the gaps of all the files together, and give each file its own.
    gaps = [gap for document in documents.values() for gap in document.gaps]
    if check_inputs:
        check_text_to_translate([gap.text for gap in gaps], display_name(path), system.language_pair)
    translations = _translations(system, gaps, system.reserving(terms, protect))
    filled: list[FilledGap] = []
    for name, document in documents.items():
        content, own = _fill(document, list(islice(translations, len(document.gaps))))
        filled += own
        if not overwrite:
            check_not_replaced(name, content)
        if not team.rank:
            with atomic_output(name) as stream:
                stream.write(content)
    exact = sum(gap.translation.is_exact_match for gap in filled)
    log.info(f"filled {len(filled):,} gaps in {len(documents):,} file(s); {exact:,} were exact matches")
    flags = Flags()
    for gap in filled:
        flags.count(gap.translation)
    flags.report()
    report_flagged(gap.id for gap in filled if gap.problems)
    return filled


def check_review(path: FilePath) -> None:
    """Refuses a name under which no review can be written, or a review that a person has corrected."""
    list_format(path)
    check_no_work_is_lost(path, Layout("", may_lack_tgt=True))


def _match_cells(match: Match | None) -> tuple[object, ...]:
    if match is None:
        return ("",) * len(_MATCH_TITLES)
    place = f"{match.file}, line {match.line}" if match.file else ""
    return match.percent, unbroken(match.src), unbroken(match.tgt), place


def _review_row(gap: FilledGap, has_ids: bool) -> tuple[object, ...]:
    translation = gap.translation
    kind = "exact" if translation.is_exact_match else "draft"
    text = unbroken(translation.text)
    problems = " ".join(gap.problems)
    own = round(translation.confidence, 3), kind, gap.file, gap.line, gap.src, text
    return *own, *([gap.id] if has_ids else []), problems, gap.context, text, *_match_cells(translation.match)


def write_review(path: FilePath, filled: Iterable[FilledGap]) -> None:
    """Lists the drafts, the least confident first. `update` takes the rows whose tgt a person has corrected."""
    ranked = sorted(filled, key=lambda gap: gap.translation.confidence)
    has_ids = any(gap.id for gap in ranked)
    titles = [*_REVIEW_TITLES, *([ID_TITLE] if has_ids else []), *_NOTE_TITLES, *_MATCH_TITLES]
    rows = (_review_row(gap, has_ids) for gap in ranked)
    with atomic_output(path) as stream:
        write_lines(stream, table_lines(path, titles, rows, needs_header=True))
