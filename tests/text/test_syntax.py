"""Syntax, numbers and spelling on their way through the text pipeline. The lines are model-written."""

from decimal import Decimal

import pytest
from hypothesis import given, settings, strategies as st

import torch_smt as smt
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.text.pipeline.cells import Output, filled_cells
from torch_smt.text.pipeline.joining import join_line
from torch_smt.text.pipeline.tokens import Kind, Reserved
from torch_smt.text.pipeline.writing import SentenceWriter
from torch_smt.text.skeleton import number_differences, numbers_in, skeleton, skeleton_differences
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.words import GLUE

ENGLISH = Tokenizer.train([*smt.sample_bitext().tgt, "Open the list, and close the file."])


def tokenizers(pairs, **options):
    """The src's and the tgt's, as a translator has them."""
    corpus = smt.encode(pairs, device="cpu", **options)
    languages = LanguagePair.of(corpus)
    return languages.src_tokenizer, languages.tgt_tokenizer


def written(line, translate, src=ENGLISH, tgt=ENGLISH):
    """`translate` takes a sentence's tokens, and gives each tgt token's form with the place of its src token."""
    (parsed,) = src.parse([line])
    sentences = []
    for sentence in parsed.sentences:
        if sentence.has_words:
            forms, places = zip(*translate(sentence.tokens))
            output = Output(list(forms), [[place] for place in places], list(places))
            sentences.append(SentenceWriter(src, tgt).write(parsed, sentence, filled_cells(sentence, output)))
    return join_line(parsed, sentences, tgt.style)


def in_order(*order):
    return lambda tokens: [(tokens[place].form, place) for place in order or range(len(tokens))]


def word_by_word(translate):
    def translate_all(tokens):
        return [(translate(token.form) if token.kind == Kind.WORD else token.form, n) for n, token in enumerate(tokens)]

    return translate_all


def crossed_out(line, src=ENGLISH):
    """Each translated word becomes an x, so what is left of the line is what came through unchanged."""
    return written(line, word_by_word(lambda _: "x"), src)


SIGNED_RUNS = r"""%#@files@ \(name) %<file>s %,d :attribute $(file) {0,number,integer} |name| :warning: :ref:`install`
    Ctrl+S \"%s\" ''{0}'' $NAME$ %1!s! @@file@@ *|FNAME|* ~a [name] $t(list.file) %file $fileName @:list.file key=value
    \ref{file} {{cite|title=list}} <@U123> AT&T %s:%d"""
SPACED_RUNS = ["{1:dd MMM yyyy}", "{ $name }", "<%= user.name %>", "$a + list$"]


@pytest.mark.parametrize("span", [*SIGNED_RUNS.split(), *SPACED_RUNS, "\u2068%s\u2069", "\u200e%s\u200e"])
def test_a_run_with_a_sign_comes_through_unchanged(span):
    assert crossed_out(f"Open the {span} list.") == f"X x {span} x."
    assert crossed_out(f"Open the list, or {span}.") == f"X x x, x {span}."


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Open [b]the file[/b] now", "X [b]x x[/b] x"),
        (r"Open \emph{the file} now", r"X \emph{x x} x"),
        ("Open [[Main page|the file]] now", "X [[Main page|x x]] x"),
        ("Open '''the file''' now", "X '''x x''' x"),
        ("Open {% if a %}the file{% else %}it{% endif %}", "X {% if a %}x x{% else %}x{% endif %}"),
        (r"{\i1}Open{\i0} the file.\NClose it.", r"{\i1}X{\i0} x x.\NX x."),
        (r"\fBOpen\fR the file", r"\fBX\fR x x"),
        (r"\v 2 The \nd Lord\nd* said", r"\v 2 X \nd x\nd* x"),
        ("<v Anna>Open the file.", "<v Anna>X x x."),
        ('[![The list](a.png "List")](https://a.org/b)', '[![X x](a.png "List")](https://a.org/b)'),
        ("See the [user list][users] now[^note].", "X x [x x][users] x[^note]."),
        ("> [!NOTE] Open it", "> [!NOTE] X x"),
        ("✅ Open && close ;)", "✅ X && x ;)"),
        ("1️⃣ It must be >= 5", "1️⃣ X x x >= 5"),
        ("&Open & close", "&X & x"),
        (r"Open it\nand close it", r"X x\nx x x"),
        ("{n, plural, =0 {No file} other {# files}} left.", "{n, plural, =0 {X x} other {# x}} x."),
        ("{a, select, b {{n, selectordinal, one {#st page}}}}", "{a, select, b {{n, selectordinal, one {#st x}}}}"),
        ("{n, plural, other {Open '{it}' on {d, date}}}", "{n, plural, other {X '{it}' x {d, date}}}"),
        ("{0,choice,0#no files|1<{0} files} left", "{0,choice,0#x x|1<{0} x} x"),
    ],
)
def test_wording_is_translated_and_its_syntax_stays(line, expected):
    assert crossed_out(line) == expected


def test_a_pair_of_unknown_markers_goes_with_its_words():
    assert written("open [b]the file[/b]", in_order(1, 2, 0)) == "[b]the file[/b] open"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (r"Don\'t open %s", r"L\'x l\'x %s"),
        ("Open ''{0}''", "L''x ''{0}''"),
        ("Open {n, number} now", "L'x {n, number} l'x"),
    ],
)
def test_a_new_apostrophe_is_escaped_as_the_line_escapes_its_own(line, expected):
    assert written(line, word_by_word(lambda _: "l'x"), Tokenizer.train(["Open it"])) == expected


def test_an_apostrophe_does_not_quote_an_icu_argument():
    assert written("Open {n, number}", word_by_word(lambda _: f"d'{GLUE}")) == "D''{n, number}"


BITS = [*r"""[ ] { } < > ( ) \ $ % | = : / * ' " ` # & ✅ 1 5% %s [/b] \n <b> </b> , a dog Open""".split(), " ", " "]  # noqa: SIM905


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*BITS, "{n, plural, one {", "} other {", "}}"])).map("".join))
def test_a_line_that_is_translated_as_itself_keeps_its_letters_and_its_skeleton(line):
    output = written(line, in_order())
    assert sorted(filter(str.isalnum, output.lower())) == sorted(filter(str.isalnum, line.lower()))
    assert [stretch.text for stretch in skeleton(line) if line[stretch.start : stretch.end] != stretch.text] == []
    assert skeleton_differences(line, line) == []


def test_a_users_pattern_outranks_the_built_in_ones():
    src, _ = tokenizers([("the Lord said", "dit")], protect=[r"\\nd\*?", "%d[a-z]*x"])
    assert crossed_out(r"the\nd Lord\nd* said %dax", src) == r"x\nd X\nd* x %dax"


def test_a_users_pattern_outranks_a_term_and_breaks_no_tag():
    def reserve(text):
        start = text.rindex("AB-1")
        return [Reserved(start - 4, start + 4, Kind.TERM, "term"), Reserved(text.index("AB-1"), text.index("AB-1") + 4)]

    (line,) = ENGLISH.parse(["Open the AB-1"], reserve)
    assert [token.text for token in line.tokens] == ["Open", "the", "AB-1"]
    (line,) = ENGLISH.parse(['<a href="AB-1">Open</a> the AB-1'], reserve)
    assert [item.opening for item in line.plain.lifted] == ['<a href="AB-1">']


def test_a_shape_that_only_one_language_has_is_its_spelling():
    hosts = ["pai", "uli", "neo", "ami", "hou", "wao"]
    src, tgt = tokenizers([(f"k+{host} m+k+ -v", f"{host}' -i hilou") for host in hosts] + [("ls -l", "ls -l")])
    assert not any(token.is_protected for token in next(src.parse(["n+ti m+k+"])).tokens)
    assert not any(token.is_protected for token in next(tgt.parse(["pai' -i hilou"])).tokens)
    assert crossed_out("a + b=c", src) == "X + b=c"


def test_syntax_stays_syntax_however_often_both_sides_have_it():
    src, _ = tokenizers([(f"the $d{n} file -v", f"le $d{n} fichier -v") for n in range(20)])
    assert crossed_out("the $a file -v", src) == "X $a x -v"


@pytest.mark.parametrize(
    ("span", "expected"),
    [
        ("https://a.org/docs", "https://a.org/docs Datei"),
        ("--force", "--force Datei"),
        ("a@b.org", "a@b.org Datei"),
        (":name", ":name Datei"),
        ("$name", "$name Datei"),
        ("%s", "%s-Datei"),
        ("MAX_SIZE", "MAX_SIZE-Datei"),
    ],
)
def test_nothing_is_joined_to_a_span_in_a_way_that_changes_it(span, expected):
    def compound(tokens):
        return [("lies", 0), (tokens[1].form, 1), (f"{GLUE}-{GLUE}", 2), ("Datei", 2)]

    assert written(f"read {span} file", compound) == f"lies {expected}"


@pytest.mark.parametrize(
    ("line", "order", "expected"),
    [
        ("100% done", (1, 0), "Done 100%"),
        ("heat 120 °C now", (1, 2, 0), "120 °C now heat"),
        ("use 5 MB now", (1, 0, 2, 3), "5 MB use now"),
        ("use 5 to 10 letters", (2, 3, 4, 1, 0), "5 to 10 letters use"),
        ("use 5 to 10 letters", (0, 3, 2, 1, 4), "use 5 to 10 letters"),
        ("on 3 March 2020", (3, 2, 1, 0), "2020 March 3 on"),
    ],
)
def test_a_number_keeps_its_unit_and_a_range_its_order(line, order, expected):
    assert written(line, in_order(*order)).lower() == expected.lower()


def test_a_unit_that_the_corpus_translates_still_stays_with_its_number():
    src, tgt = tokenizers([(f"it is {n}% done", f"es ist {n} Prozent fertig") for n in range(9)])
    assert written("it 7% done", in_order(2, 3, 0, 1), src, tgt) == "done it 7%"


def test_numbers_change_places_where_the_corpus_swaps_them():
    src, tgt = tokenizers([(f"page {n} of 10", f"10 chuu {n} peeji") for n in range(1, 5)])
    assert written("page 3 of 9", in_order(3, 2, 1, 0), src, tgt) == "9 of 3 page"


PRICES = [(f"The price is {n},250 euros.", f"Der Preis ist {n}.250 Euro.") for n in range(1, 5)]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("It is 1,500 euros", "It is 1.500 euros"),
        ("It is 12,345,678.90", "It is 12.345.678,90"),
        ("It is 2.5 km, or $1,200", "It is 2,5 km, or $1.200"),
        ("It is 1.500 tons", "It is 1,500 tons"),
        ("It is 1,000-2,000", "It is 1.000-2.000"),
        ("Get version 2.5 or Python 3.11 now", "Get version 2.5 or Python 3.11 now"),
        ("See section 2.1 today, on 10.0.0.1 at 10:30", "See section 2.1 today, on 10.0.0.1 at 10:30"),
    ],
)
def test_a_number_is_written_as_the_translations_write_it(line, expected):
    src, tgt = tokenizers(PRICES)
    assert written(line, in_order(), Tokenizer.from_state(src.state()), tgt) == expected


def test_a_decimal_is_rewritten_beside_a_word_that_the_corpus_counts():
    src, tgt = tokenizers([(f"Add {n}.5 litres.", f"Gib {n},5 Liter dazu.") for n in range(4)])
    assert written("Pour 7.25 litres.", in_order(), src, tgt) == "Pour 7,25 litres."


@pytest.mark.parametrize("pairs", [PRICES[:2], PRICES + [(src, src) for src, _ in PRICES]], ids=["few", "mixed"])
def test_a_number_is_unchanged_where_the_corpus_does_not_show_a_habit(pairs):
    assert written("It is 1,500 euros", in_order(), *tokenizers(pairs)) == "It is 1,500 euros"


@pytest.mark.parametrize("line", ["ᎩᏟ ᎦᎵᎭ.", "ძაღლს სძინავს.", "LE CHIEN DORT.", "le chien dort."])
def test_capitals_mean_nothing_in_a_src_that_has_one_case(line):
    src, tgt = tokenizers([(line, "The dog sleeps.")])
    assert written(line, word_by_word(lambda _: "dog"), src, tgt).startswith("Dog dog")


def test_greek_in_capitals_has_no_accents():
    casing = Tokenizer.train(["Ένα σφάλμα"]).casing
    assert [casing.upper(word) for word in ("σφάλμα", "τσάι", "été")] == ["ΣΦΑΛΜΑ", "ΤΣΑΪ", "ÉTÉ"]


@pytest.mark.parametrize(
    ("known", "typed"),
    [
        ("το μέγεθος χαρτιού", "ΤΟ ΜΕΓΕΘΟΣ ΧΑΡΤΙΟΥ"),
        ("حجم الورق", "حَجْمُ الوَرَقِ"),
        ("افتح الملف", "افتـــح الملـــف"),
        ("שָׁלוֹם עוֹלָם", "שלום עולם"),
        ("یک کتاب", "يك كتاب"),
        ("bu oʻzbek tili", "bu o‘zbek tili"),
        ("это замок", "это замо́к"),
    ],
)
def test_another_way_to_type_a_word_is_read_as_the_corpus_spells_it(known, typed):
    src, _ = tokenizers([(known, "a b"), (f"{known.capitalize()}.", "A b.")])
    assert src.tokenize([typed]) == src.tokenize([known])


def test_a_word_that_differs_by_an_accent_is_another_word():
    src, _ = tokenizers([("il a pêché", "he fished")])
    assert src.tokenize(["il a péché"]) == ["il a péché"]


@pytest.mark.parametrize(
    ("src", "tgt", "expected"),
    [
        ("Open %<count>d files", "%<count>D Dateien", [("missing", "%<count>d", 5), ("added", "%<count>D", 0)]),
        ("Open [b]it[/b]", "[/b]Es[b] öffnen", [("moved", "[/b]", 0)]),
        ("%s has %d", "%d hat %s", [("moved", "%d", 0)]),
        ("✅ Open <b>it</b>", "Öffne <b>es</b>", [("missing", "✅", 0)]),
        (
            "See https://a.org/b",
            "https://a.org/b-Seite",
            [("added", "https://a.org/b-Seite", 0)],
        ),
        (
            "{n, plural, one {a} other {b}}",
            "{N, plural, one {c} other {d}}",
            [("missing", "{n, plural", 0), ("added", "{N, plural", 0)],
        ),
        ("{n, plural, one {a} other {# b}}", "{n, plural, one {c} few {# d} other {# e}}", []),
        ("%s has %d", "%2$d hat %1$s", []),
        ("%(a)s-%(b)s link", "Link von %(a)s zu %(b)s", []),
        ("Use --out=FILE, A & B", "Nimm --out=DATEI, A und B", []),
        ("_Cut", "A_usschneiden", []),
    ],
)
def test_skeletons_differ_only_where_syntax_is_damaged(src, tgt, expected):
    assert [difference[:3] for difference in skeleton_differences(src, tgt)] == expected


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,500", ["1500", "1.5"]),
        ("1.234,5", ["1234.5"]),
        ("1 234 567", ["1234567"]),
        ("12,34,567", ["1234567"]),
        ("३.५", ["3.5"]),
        ("٣٫٥", ["3.5"]),
        ("1.2.3", []),
    ],
)
def test_a_number_has_its_values_whatever_its_separators(text, values):
    (number,) = numbers_in(f"{{0}} is {text} in %1$s i18n")
    assert number.values == set(map(Decimal, values))


@pytest.mark.parametrize(
    ("src", "tgt", "expected"),
    [
        ("1,500.25 at 10:30, 5-10", "5 bis 10: 1 500,25 um 10.30", []),
        ("He has 12 of 40", "Er hat 21 von 40", [("missing", "12", 7), ("added", "21", 7)]),
        ("It is 2.5", "Es ist 25", [("missing", "2.5", 6), ("added", "25", 7)]),
    ],
)
def test_numbers_differ_only_by_their_values(src, tgt, expected):
    assert [difference[:3] for difference in number_differences(src, tgt)] == expected


def test_brackets_go_with_a_word_that_has_no_translation_and_tags_stay():
    assert written("Open (the) file", in_order(0, 2)) == "Open file"
    assert written("Open <b>the</b> file", in_order(0, 2)) == "Open <b></b>file"
