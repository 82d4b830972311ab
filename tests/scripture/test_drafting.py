import random
import re
import unicodedata
from collections import Counter
from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import write
from tests.scripture.books import (
    MANY_MARKERS,
    ORIGINAL,
    book,
    draft,
    in_capitals,
    learned,
    lines_of,
    project,
    replace_in,
    without_remarks,
)

corpora = pytest.importorskip("machine.corpora", reason="needs the extra usfm")

MARKER = re.compile(r"\\[cv] \S+|\\\+?[\w-]*\*?|\|[^\\]*\"")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def filled(src, partial, code="MRK"):
    draft(book("src.usfm", rf"\id {code} | {src}"), book("out.usfm", rf"\id {code} | {partial}"))
    return lines_of("out.usfm").removeprefix(rf"\id {code} | ")


def test_a_translation_that_changes_nothing_gives_the_same_book():
    draft(MANY_MARKERS, "out.usfm", lambda line: line)
    assert without_remarks("out.usfm").split() == MANY_MARKERS.read_text("utf-8").split()


def test_all_wording_is_translated_and_nothing_else():
    draft(MANY_MARKERS, "out.usfm")
    text = without_remarks("out.usfm")
    assert MARKER.findall(text) == MARKER.findall(MANY_MARKERS.read_text("utf-8"))
    untranslated = re.findall(r"\w*[a-z]\w*", MARKER.sub("", text))
    assert " ".join(untranslated) == (
        "Model written sample with many kinds of marker Keep this remark as it is Mark Luke Mark Deut "
        "tree tree jpg col Nobody People Psalm"
    )


def test_a_real_system_keeps_the_markers_and_moves_styles_with_their_words(phrase_system):
    src = (
        r"\id XXA test | \c 1 | \s1 Le chien dort. | \r (Marc 1:2) | \q1 | "
        r'\v 1 Il a acheté une \w voiture|lemma="v"\w* \add bleue\add*\f + \fr 1:1 \ft Le thé est froid.\f*, | '
        r"\q2 le chat est | \q2 sous la chaise."
    )
    gaps = smt.translate_file(phrase_system, book("src.usfm", src), "out.usfm")
    assert [(gap.id, gap.line, gap.src) for gap in gaps] == [
        ("XXA 1:1/s1", 3, "Le chien dort."),
        ("XXA 1:1", 6, "Il a acheté une voiture bleue, le chat est sous la chaise."),
        ("XXA 1:1/f", 6, "Le thé est froid."),
    ]
    note = r"\f + \fr 1:1 \ft The tea is cold.\f*"
    assert lines_of("out.usfm") == (
        r"\id XXA test | \c 1 | \s1 The dog is sleeping. | \r (Marc 1:2) | \q1 | "
        rf'\v 1 He bought a \add blue\add*{note} \w car|lemma="v"\w*, | \q2 the cat is | \q2 under the chair.'
    )


def test_the_library_finds_the_same_structure_in_a_real_systems_draft(phrase_system):
    class Events(corpora.UsfmParserHandler, Counter):
        def got_marker(self, state, marker):
            self[marker, str(state.verse_ref), bool(state.note_tag)] += marker != "rem"

        def unmatched(self, state, marker):
            self["unmatched", marker] += 1

    smt.translate_file(phrase_system, MANY_MARKERS, "out.usfm", check_inputs=False)
    events = Events(), Events()
    for path, handler in zip((MANY_MARKERS, Path("out.usfm")), events):
        corpora.parse_usfm(path.read_text("utf-8"), handler)
    assert +Counter(events[0]) == +Counter(events[1])


@pytest.mark.parametrize(
    ("translation", "written"),
    [
        (r"a \p <g2>b</g2>", r"a /p \w b|x\w*"),
        ("a <g2>b|</g2>", r"a \w b|x\w*"),
        ("a\nb", r"a b\w |x\w*"),
        ("<g2>a</g2> <g2>b</g2>", r"a b\w |x\w*"),
    ],
)
def test_a_draft_cannot_add_or_lose_markers(translation, written):
    draft(book("src.usfm", r"\id MRK | \c 1 \p \v 1 one \w two|x\w*"), "out.usfm", lambda _: translation)
    assert lines_of("out.usfm") == rf"\id MRK | \c 1 \p \v 1 {written}"


@pytest.mark.parametrize(
    ("src", "partial", "result"),
    [
        # Empty verses, missing verses and missing chapters.
        (r"\c 1 | \p | \v 1 a | \v 2 b", r"\c 1 | \m | \v 1 mine  | \v 2", r"\c 1 | \m | \v 1 mine  | \v 2 B"),
        (
            r"\c 1 | \p | \v 1 a | \s1 h | \p | \v 2 b | \v 3 c | \c 2 | \p | \v 1 d",
            r"\c 1 | \p | \v 1 mine  | \s1 my own | \q1 | \v 3 also",
            r"\c 1 | \p | \v 1 mine  | \s1 H | \p | \v 2 B | \s1 my own | \q1 | \v 3 also | \c 2 | \p | \v 1 D",
        ),
        (
            r"\h t | \c 1 | \p | \v 1 a | \c 2 | \p | \v 1 b",
            r"\h my title | \c 2 | \p | \v 1 mine",
            r"\h my title | \c 1 | \p | \v 1 A | \c 2 | \p | \v 1 mine",
        ),
        (r"\p | \v 1 a | \v 2 b", r"\h my title | \p | \v 2 mine", r"\h my title | \p | \v 1 A | \v 2 mine"),
        # Someone stopped after a heading.
        (r"\c 1 | \s1 h | \p | \v 1 a", r"\c 1 | \s1 mine", r"\c 1 | \s1 mine | \p | \v 1 A"),
        # Paratext's new books: with only numbers, and with the src's markers.
        (
            r"\h t | \c 1 | \s1 h | \q1 | \v 1 a, | \q2 b | \p | \v 2 c",
            r"\c 1 | \v 1 | \v 2",
            r"\h T | \c 1 | \s1 H | \q1 | \v 1 A, | \q2 B | \p | \v 2 C",
        ),
        (
            r"\h t | \c 1 | \s1 h | \q1 | \v 1 a\f + \fr 1:1 \ft n\f*, | \q2 b | \q1 | \v 2 c",
            r"\h | \c 1 | \s1 | \q1 | \v 1 \f + \fr 1:1 \ft \f* | \q2 | \q1 | \v 2 mine",
            r"\h T | \c 1 | \s1 H | \q1 | \v 1 A\f + \fr 1:1 \ft N\f*, | \q2 B | \q1 | \v 2 mine",
        ),
        # A person's verse gets no heading that it was not given, and a verse that is only a note is a choice.
        (
            r"\c 1 | \s1 h | \p | \v 1 a | \v 2 b | \v 3 c",
            r"\c 1 | \p | \v 1 mine | \v 2 \f + \ft left out\f*",
            r"\c 1 | \p | \v 1 mine | \v 2 \f + \ft left out\f* | \v 3 C",
        ),
        # Ranges and parts.
        (r"\c 1 | \p | \v 1 a | \v 2 b", r"\c 1 | \p | \v 1-2", r"\c 1 | \p | \v 1-2 A B"),
        (r"\c 1 | \p | \v 1-2 a", r"\c 1 | \p | \v 1 | \v 2", r"\c 1 | \p | \v 1-2 A"),
        (r"\c 1 | \p | \v 1-2 a", r"\c 1 | \p | \v 1 mine | \v 2", r"\c 1 | \p | \v 1 mine | \v 2"),
        (r"\c 1 | \p | \v 1 a | \v 2 b | \v 3 c", r"\c 1 | \p | \v 1-2 mine", r"\c 1 | \p | \v 1-2 mine | \v 3 C"),
        (r"\c 1 | \p | \v 1a a | \v 1b b", r"\c 1 | \p | \v 1a mine", r"\c 1 | \p | \v 1a mine | \v 1b B"),
        (r"\c 1 | \p | \v 1 a", r"\c 1 | \p | \v 1 \vp 7\vp*", r"\c 1 | \p | \v 1 \vp 7\vp* A"),
    ],
)
def test_only_the_gaps_of_a_partly_translated_book_are_filled(src, partial, result):
    assert filled(src, partial) == result


def test_what_is_no_gap_and_yet_untranslated_is_named(caplog):
    filled(r"\c 1 \p \v 1-2 a \v 3 b", r"\c 1 \p \v 1 mine \v 2 \v 3 b")
    assert "left empty, since the src joins them to text that is translated: 1:2" in caplog.text
    assert "1 verse(s) are the same as in the src" in caplog.text


def random_verses(rng):
    """Returns the lines of each chapter's start and of each verse, with what leads up to it."""
    leads = [[], [], [r"\p"], [r"\s1 head", r"\p"], [r"\b", r"\q1"]]
    texts = ["one two.", r"one \nd two\nd*.", r"one\f + \ft note\f* two.", "one,\n\\q2 two.", "one\n\\s2 head\n\\p two"]
    units = []
    for chapter in (1, 2, 3):
        units.append([rf"\c {chapter}"])
        for verse in range(1, rng.randint(2, 5)):
            lead = rng.choice(leads[2:] if verse == 1 or units[-1][-1][:2] != r"\v" else leads)
            units.append([*lead, *f"\\v {verse} {rng.choice(texts)}".split("\n")])
    return units


@pytest.mark.parametrize("seed", range(20))
def test_filling_any_part_of_a_book_gives_the_whole_and_keeps_each_byte(seed):
    rng = random.Random(seed)
    units = random_verses(rng)
    write("src.usfm", [r"\id XXA", *(line for unit in units for line in unit)])
    partial = [r"\id XXA"]
    whole = [r"\id XXA"]
    for unit in units:
        state = "done" if unit[0].startswith(r"\c") else rng.choice(["done", "missing", "number", "markers"])
        done = [re.sub("one|two|head|note", "é", line) + " " for line in unit]
        drafted = [re.sub("one|two|head|note", lambda word: word[0].upper(), line) for line in unit]
        whole += done if state == "done" else drafted
        if state == "done":
            partial += done
        elif state == "number":
            partial += re.findall(r"\\v \d", " ".join(unit))
        elif state == "markers":
            partial += [re.match(r"\\v \d|\S+", line)[0] for line in unit]
    Path("out.usfm").write_bytes("\r\n".join([*partial, ""]).encode("utf-8-sig"))

    draft("src.usfm", "out.usfm")
    assert without_remarks("out.usfm") == "\ufeff" + "\r\n".join([*whole, ""])
    assert all("é" in tgt for _, tgt in learned("src.usfm", "out.usfm").values())
    before = Path("out.usfm").read_bytes()
    draft("src.usfm", "out.usfm")
    assert Path("out.usfm").read_bytes() == before


def test_a_draft_is_learned_only_once_it_is_corrected_or_approved():
    src = book("src.usfm", r"\id MRK | \c 1 | \s1 head | \p | \v 1 é | \v 2 b, | \q2 c | \v 3 d | \c 2 | \p | \v 1 e")
    draft(src, "out.usfm")
    assert not learned(src, "out.usfm")
    assert not learned("out.usfm", src)
    replace_in("out.usfm", "É", unicodedata.normalize("NFD", "É "))  # as an editor may save it
    replace_in("out.usfm", "\n\\q2", "")
    assert not learned(src, "out.usfm")

    replace_in("out.usfm", r"\v 3 D", r"\v 3 mine")
    replace_in("out.usfm", "HEAD", "my heading")
    replace_in("out.usfm", re.search(r"\\rem torch-smt drafts: 2:.*\n", Path("out.usfm").read_text("utf-8"))[0], "")
    corrected = {"MRK 1:3": ("d", "mine"), "MRK 1:1/s1": ("head", "my heading"), "MRK 2:1": ("e", "E")}
    assert learned(src, "out.usfm") == corrected

    # Only the draft that nobody has touched is replaced. The one with a changed marker is still not learned.
    assert [gap.id for gap in draft(src, "out.usfm", lambda _: "new")] == ["MRK 1:1"]
    assert r"\s1 my heading | \p | \v 1 new  | \v 2 B, C | \v 3 mine" in lines_of("out.usfm")
    assert learned(src, "out.usfm") == corrected


def test_a_corrected_note_keeps_its_verse_from_being_replaced():
    src = book("src.usfm", r"\id MRK | \c 1 | \p | \v 1 a\f + \ft note\f*")
    draft(src, "out.usfm")
    replace_in("out.usfm", "NOTE", "my note")
    assert not draft(src, "out.usfm")
    assert learned(src, "out.usfm") == {"MRK 1:1/f": ("note", "my note")}


def test_a_project_gets_the_draft_in_its_own_name_numbers_encoding_and_quotes():
    project("en")
    project("fr", "fr", ORIGINAL, code_page=1252)
    book("en/39MALen.SFM", r"\id MAL | \h t | \c 3 | \p | \v 18 «é» | \c 4 | \s1 h | \p | \v 1 b | \v 2-3 ω")
    book("fr/01GENfr.SFM", r"\id GEN | \c 1 \v 1 <<x>>")
    assert [gap.id for gap in draft("en", "fr")][-3:] == ["MAL 3:19/s1", "MAL 3:19", "MAL 3:20-21"]
    assert lines_of("fr/39MALfr.SFM", "cp1252") == (
        r"\id MAL | \h T | \c 3 | \p | \v 18 <<É>> | \s1 H | \p | \v 19 B | \v 20-21 O"
    )
    pairs = smt.read_bitext("en", "fr").pairs()
    assert [pair.texts for pair in pairs if "/" not in pair.id] == [("«é»", "«É»"), ("b", "B"), ("ω", "O")]


def test_an_output_that_holds_something_else_is_refused(phrase_system):
    src = book("src.usfm", r"\id MRK | \c 1 \p \v 1 Le chien dort.")
    project("sw", "sw")
    outputs = {
        book("luke.usfm", r"\id LUK | \c 1 \p \v 1 mine"): "holds the book LUK",
        write("notes.txt", ["my notes"]): "is not USFM",
        src: "refusing to write over an input",
        "draft.csv": "the name says csv",
        "sw": "the project is in sw, but the system translates into en",
    }
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    for output, message in outputs.items():
        with pytest.raises(smt.SmtError, match=message):
            smt.translate_file(phrase_system, src, output, languages=("fr", "en"))
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_a_book_that_is_saved_meanwhile_is_not_replaced():
    def translate(line):
        book("out.usfm", r"\id MRK | \c 1 \p \v 1 just typed")
        return in_capitals(line)

    src = book("src.usfm", r"\id MRK | \c 1 \p \v 1 a")
    for before in (r"\id MRK | \c 1 \p \v 1", None):
        book("out.usfm", before) if before else Path("out.usfm").unlink()
        with pytest.raises(smt.SmtError, match="was changed while it was being translated"):
            draft(src, "out.usfm", translate)
        assert "just typed" in lines_of("out.usfm")
