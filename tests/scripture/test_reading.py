from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import write
from tests.scripture.books import MANY_MARKERS, ORIGINAL, book, learned, project

corpora = pytest.importorskip("machine.corpora", reason="needs the extra usfm")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def paired(src, tgt, code="MRK"):
    return learned(book("a.usfm", rf"\id {code} | {src}"), book("b.usfm", rf"\id {code} | {tgt}"))


def test_a_passage_has_only_its_own_wording():
    texts = {id.removeprefix("MAT "): src for id, (src, _) in learned(MANY_MARKERS, MANY_MARKERS).items()}
    assert texts["1:1"] == "Jesus went up into the mountain, and his disciples came to him."
    assert texts["1:2"] == "He said to them, “The Lord your God is one. Don’t be afraid.”"
    assert texts["1:4-5"] == "Peter saw the boat on the great sea. Then he went home."
    assert texts["1:4-5/fig"] == "A boat on the sea"
    assert texts["1:8"] == "The men were in the house for 40\xa0days, and they ate. Father Son"
    assert texts["1:9"] == "David the king"
    assert texts["1:10"] == "The man came to his house."
    assert texts["1:13"] == "the day will come."
    assert texts["1:13/fig"] == "The fig tree"
    assert texts["2:1"] == "God is good"
    assert texts["2:2"] == "The Lord is with you, and the angel said so."
    assert texts["2:2/d"] == "The second song"
    assert texts["1:0/h"] == "The Good News"
    assert "1:11" not in texts


def test_real_projects_give_the_verses_that_the_librarys_own_corpus_gives(shared_data):
    src, tgt = (shared_data / "raw" / "usfm" / name for name in ("WEB-PT", "VBL-PT"))
    rows = corpora.ParatextTextCorpus(src).align_rows(corpora.ParatextTextCorpus(tgt))
    assert learned(src, tgt) == {str(row.ref): (row.source_text, row.target_text) for row in rows}
    assert smt.read_bitext(src, tgt).languages == ("en", "es")


@pytest.mark.parametrize(
    ("src", "tgt", "pairs"),
    [
        (r"\v 1 a \v 2 b \v 3 c", r"\v 1-2 x \v 3 y", {"1-2": ("a b", "x"), "3": ("c", "y")}),
        (r"\v 1-2 a \v 3 b", r"\v 1 x \v 2-3 y", {"1-3": ("a b", "x y")}),
        (r"\v 1a a \v 1b b", r"\v 1 x", {"1": ("a b", "x")}),
        (r"\v 1a a \v 1b b", r"\v 1a x \v 1b y", {"1a": ("a", "x"), "1b": ("b", "y")}),
        (r"\v 1 a \v 2 b \v 3 c", r"\v 3 y \v 1 x", {"1": ("a", "x"), "3": ("c", "y")}),
        (r"\v 1 a \v 2 b", r"\v 1 \v 2 y \v 3 z", {"2": ("b", "y")}),
        (r"\v 1-2 a \v 3 b", r"\v 1 x \v 3 y", {"3": ("b", "y")}),
        (r"\v 1-2 a \v 3 b", r"\v 1 x \v 2 \v 3 y", {"3": ("b", "y")}),
        (r"\v 1 a \v 2 b \v 3 c", r"\v 1 x \v 2 y \v 2 z", {"1": ("a", "x")}),
        (r"\v 1 a \v 2 b", "\\v 1\u200f-2 x", {"1-2": ("a b", "x")}),
        (r"\v 1 a \rq Luke 1:1 \v 2 b", r"\v 1 x \v 2 y", {"1": ("a", "x"), "2": ("b", "y")}),
        (r"\v 1 <<a <b> >>", r"\v 1 x", {"1": ("«a ‹b› »", "x")}),
    ],
)
def test_verses_are_paired_only_with_what_covers_them(src, tgt, pairs):
    assert paired(rf"\c 1 \p {src}", rf"\c 1 \p {tgt}") == {f"MRK 1:{verse}": pair for verse, pair in pairs.items()}


def test_headings_and_notes_are_paired_only_if_the_translation_follows_the_src():
    src = r"\h Title | \c 1 \s1 Heading \p \v 1 a\f + \ft Note\f* \v 2 b"
    following = paired(src, r"\h T | \c 1 \s1 H \p \v 1 x\f + \ft N\f* \v 2 y")
    assert following["MRK 1:1/s1"] == ("Heading", "H")
    assert following["MRK 1:1/f"] == ("Note", "N")
    assert list(paired(src, r"\h T | \c 1 \s1 H \p \v 1 x \v 2 y\f + \ft N\f*")) == ["MRK 1:1", "MRK 1:2"]


def test_the_projects_settings_give_versification_encoding_language_and_names(caplog):
    project("en")
    project("fr", "fr", ORIGINAL, code_page=1252)
    book("en/39MALen.SFM", r"\id MAL | \c 3 \p \v 18 first | \c 4 \p \v 1 second")
    book("en/42MRKen.SFM", r"\id MRK | \c 1 \p \v 1 only here")
    book("fr/39MALfr.SFM", r"\id MAL | \c 3 \p \v 18 première | \v 19 deuxième", "cp1252")
    book("fr/old copy.SFM", r"\id MAL | \c 3 \p \v 18 ancienne")
    assert learned("en", "fr") == {"MAL 3:18": ("first", "première"), "MAL 3:19": ("second", "deuxième")}
    assert "old copy.SFM: left out" in caplog.text
    corpus = smt.read_bitext("en", "fr/39MALfr.SFM")
    assert corpus.languages == ("en", "fr")
    assert corpus.place(1) == "fr/39MALfr.SFM, line 3 (MAL 3:19)"
    with pytest.raises(smt.SmtError, match="swap the src and the tgt"):
        smt.read_bitext("en", "fr", languages=("fr", "en"))


def test_a_projects_own_versification_counts():
    project("en")
    project("fr", "fr")
    write("fr/custom.vrs", ["PHM 1:2 = PHM 1:3"])
    book("en/58PHMen.SFM", r"\id PHM | \c 1 \p \v 2 two \v 3 three")
    book("fr/58PHMfr.SFM", r"\id PHM | \c 1 \p \v 2 trois")
    assert learned("en", "fr") == {"PHM 1:2": ("three", "trois")}


def test_books_with_no_settings_show_their_versification_by_their_chapters():
    english = r"\c 3 \d Title \q1 " + " ".join(rf"\v {verse} e{verse}" for verse in range(1, 9))
    hebrew = r"\c 3 \d \v 1 Title \q1 " + " ".join(rf"\v {verse + 1} h{verse}" for verse in range(1, 9))
    assert list(paired(english, hebrew, "PSA").values()) == [(f"e{verse}", f"h{verse}") for verse in range(1, 9)]
    unfinished = hebrew.removesuffix(r"\v 9 h8")
    assert paired(hebrew, unfinished, "PSA")["PSA 3:2"] == ("h1", "h1")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_book_as_windows_saves_it_gives_the_same_pairs(encoding, line_end):
    Path("book.txt").write_bytes(MANY_MARKERS.read_text("utf-8").replace("\n", line_end).encode(encoding))
    assert learned(MANY_MARKERS, "book.txt") == learned(MANY_MARKERS, MANY_MARKERS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (r"\id MRK | \c 1 | \v 1“Come", "b.usfm, line 3: '1“Come' is no verse number"),
        (r"\id MRK | \c 1 | \v 1 a \ b", "b.usfm, line 3: a backslash has no marker"),
        (r"\id MRK | \c one", "b.usfm, line 2: 'one' is no chapter number"),
        (r"\c 1 | \v 1 x", r"b.usfm, line 1: a USFM book must start with \\id"),
        (r"\id MRK | \c 1 | \id LUK", "b.usfm, line 3: a second book starts here"),
        (r"\id LUK | \c 1 \v 1 x", "no book in common: the first has MRK, and the second LUK"),
    ],
)
def test_a_faulty_book_is_refused_by_its_line(text, message):
    with pytest.raises(smt.SmtError, match=message):
        smt.read_bitext(book("a.usfm", r"\id MRK | \c 1 \v 1 a"), book("b.usfm", text))


def test_faulty_projects_are_refused():
    src = book("a.usfm", r"\id MRK | \c 1 \v 1 a")
    with pytest.raises(smt.SmtError, match=r"plain\.txt: is not USFM"):
        smt.read_bitext(src, write("plain.txt", ["x"]))
    book("loose/one.usfm", r"\id MRK")
    book("loose/two.txt", r"\id MRK")
    with pytest.raises(smt.SmtError, match="holds MRK, and so does"):
        smt.read_bitext(src, "loose")
    project("en")
    book("en/42MRKen.SFM", r"\id LUK")
    with pytest.raises(smt.SmtError, match="is named as the book MRK"):
        smt.read_bitext(src, "en")
    project("legacy", code_page="Fonts.tec")
    with pytest.raises(smt.SmtError, match=r"legacy: cannot use the project's Settings\.xml.*TECKit"):
        smt.read_bitext(src, "legacy")
