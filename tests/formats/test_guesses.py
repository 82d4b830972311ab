"""A reader knows, or refuses and names the cause."""

import gzip
import pickle
import zipfile

import pytest
from torch.utils.data import ConcatDataset, DataLoader, Subset

import torch_smt as smt
from tests.helpers import INPUTS, write
from torch_smt.text.language_tags import checked_tag

CAT, DOG = ("Le chat dort sur le lit.", "The cat is sleeping on the bed."), ("Le chien dort.", "The dog is sleeping.")


def table(path, *rows):
    return write(path, ["\t".join(row) for row in rows])


def test_codes_and_names_become_one_tag():
    names = ["deu", "German", "ger", "Russian", "ary", "en_US", "Français (Canada)", "sr@latin", "zh-hant-tw", "ppk"]
    tags = ["de", "de", "de", "ru", "ary", "en-US", "fr-CA", "sr-Latn", "zh-Hant-TW", "ppk"]
    assert list(map(checked_tag, names)) == tags
    with pytest.raises(smt.SmtError, match="BCP 47"):
        smt.Bitext([], [], languages=("my language", None))


@pytest.mark.parametrize("first", ["ref", "id"])
def test_a_title_that_is_the_users_language_wins(first, tmp_path):
    path = table(tmp_path / "a.tsv", (first, "en", "ppk"), ("MRK 1:1", CAT[1], ""), ("MRK 1:2", DOG[1], ""))
    assert list(smt.read_bitext(path, languages=("en", "ppk"))) == [(CAT[1], ""), (DOG[1], "")]


def test_labels_never_beat_sentences(tmp_path):
    assert list(smt.read_bitext(table(tmp_path / "a.tsv", ("fr", "en", *CAT), ("fr", "en", *DOG)))) == [CAT, DOG]
    rows = ("source", "target", "a", "b"), ("web", "adults", *CAT), ("book", "children", *DOG)
    with pytest.raises(smt.SmtError, match="--columns"):
        smt.read_bitext(table(tmp_path / "a.tsv", *rows))


@pytest.mark.parametrize("first", [("to", "zu"), ("it", "es")])
@pytest.mark.parametrize("languages", [(None, None), ("en", "de"), ("en", "es")])
def test_a_first_pair_that_looks_like_languages_is_not_dropped(first, languages, tmp_path):
    path = table(tmp_path / "a.tsv", first, CAT, DOG)
    with pytest.raises(smt.SmtError, match="--no-header"):
        smt.read_bitext(path, languages=languages)
    assert list(smt.read_bitext(path, header=False)) == [first, CAT, DOG]
    assert list(smt.read_bitext(path, languages=first)) == [CAT, DOG]


def test_only_the_variety_that_is_asked_for_is_read_where_the_file_has_it(tmp_path):
    units = (
        f'<tu><tuv xml:lang="en"><seg>car</seg></tuv><tuv xml:lang="{tag}"><seg>{text}</seg></tuv></tu>'
        for tag, text in (("fr-CA", "char"), ("fr-FR", "voiture"))
    )
    path = write(tmp_path / "a.tmx", ["<tmx><body>", *units, "</body></tmx>"])
    assert smt.read_bitext(path, languages=("en", "fr-FR")).tgt == ["", "voiture"]
    assert smt.read_bitext(path, languages=("en", "fr")).tgt == ["char", "voiture"]


@pytest.mark.parametrize(
    ("name", "pairs"),
    [
        ("forbidden-terms.fr-en.tbx", [("chien", "dog"), ("chat", "cat"), ("lit", "bed"), ("porte", "door")]),
        ("forbidden-terms-dct.fr-en.tbx", [("chien", "dog")]),
        ("memoq-term-base-en-de.csv", [("valve", "Ventil"), ("gasket", "Dichtung"), ("impeller", "Laufrad")]),
        ("srclang-on-unit.fr-en.tmx", [("Le chien.", "The dog.")]),
    ],
)
def test_other_tools_term_bases_and_memories(name, pairs):
    assert list(smt.read_word_list(INPUTS / name)) == pairs


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("keys-translated.en-de.properties", "prop2po"),
        ("nested-i18n.en-de.json", "json2po"),
        ("wordfast-memory-en-fr.txt", "Wordfast"),
    ],
)
def test_other_formats_are_refused_by_name(name, cause):
    with pytest.raises(smt.SmtError, match=cause):
        smt.read_bitext(INPUTS / name)


def test_corners_of_the_formats(tmp_path):
    import pyarrow.parquet

    assert smt.read_bitext(INPUTS / "po-keyword-alone-on-line.en-de.po").src == ["Open the file"]
    units = '<trans-unit restype="x-gettext-domain-header"><source>Language: fr</source><target>x</target></trans-unit>'
    units += "<trans-unit><source>It’s 5 €</source><target>b</target></trans-unit>"
    lines = ['<?xml version="1.0" encoding="ISO-8859-1"?>', f"<xliff><file>{units}</file></xliff>"]
    assert list(smt.read_bitext(write(tmp_path / "a.xlf", lines, "cp1252"))) == [("It’s 5 €", "b")]
    with pytest.raises(smt.SmtError, match="iso2022_jp"):
        smt.read_bitext(write(tmp_path / "a.txt", ["猫 ||| cat"], "iso2022_jp"))
    assert list(smt.read_bitext(write(tmp_path / "a.jsonl", [r'{"src": "a\u0000b", "tgt": "c\u0004d"}']))) == [
        ("a b", "c d")
    ]
    columns = {"fr": [CAT[0]], "en": [CAT[1]], "at": pyarrow.array([1], pyarrow.timestamp("ns"))}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "a.parquet")
    assert list(smt.read_bitext(tmp_path / "a.parquet")) == [CAT]


def test_every_sheet_and_every_file_of_a_folder_is_read(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for rows in ([("fr", "en"), CAT], [("en", "fr"), DOG[::-1]], [("A note",)]):
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    folder, elsewhere = tmp_path / "corpus", tmp_path / "elsewhere"
    folder.mkdir()
    elsewhere.mkdir()
    book.save(folder / "a.xlsx")
    table(elsewhere / "b.tsv", ("en", "fr"), ("Yes.", "Oui."))
    (folder / "linked").symlink_to(elsewhere)
    (folder / "c.tmx").write_bytes((INPUTS / "srclang-on-unit.fr-en.tmx").read_bytes())
    corpus = smt.read_bitext(folder)
    assert list(corpus) == [CAT, DOG, ("Le chien.", "The dog."), ("Oui.", "Yes.")]
    assert corpus.place(3) == f"{folder / 'linked' / 'b.tsv'}, line 2"


LONG = "a" * (2**20 + 1)
ODS = '<table:table><table:table-row table:number-rows-repeated="1048575"><table:table-cell/></table:table-row>'
ODS += '<table:table-row><table:table-cell table:number-columns-repeated="16000"/>'
ODS += (
    '<table:table-cell office:value-type="string"><text:p>a</text:p></table:table-cell></table:table-row></table:table>'
)
PAST_A_LIMIT = {
    "line.txt": (f"{LONG} ||| b", "1,048,576"),
    "cell.csv": ('a,b\n"' + ("a" * 1023 + "\n") * 1025 + '",b', "1,048,576"),
    "cell.tsv": ('a\tb\n"' + "a\n" * 101 + '"\tb', "100 lines"),
    "record.json": (f'[{{"src": "{LONG}", "tgt": "b"}}]', "1,048,576"),
    "wrapped.po": ('msgid ""\n' + f'"{"a" * 1024}"\n' * 1025 + 'msgstr "b"', "1,048,576"),
    "codes.tmx": ('<tmx><tu><tuv xml:lang="en"><seg>' + "<ph/>" * 100_001, "100,000"),
    "tag.tmx": ('<tmx a="' + LONG * 5, "4,194,304"),
    "deep.tmx": ("<tmx>" + "<a>" * 201, "200"),
    "many.tmx": ("<tmx><tu>" + "".join(f'<tuv xml:lang="x-{n}"/>' for n in range(501)) + "</tu></tmx>", "500"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_text_past_a_limit_is_refused_with_the_limit(name, tmp_path):
    text, limit = PAST_A_LIMIT[name]
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress(text.encode(), 1))
    with pytest.raises(smt.SmtError, match=limit):
        smt.read_bitext(tmp_path / f"{name}.gz")


def test_packed_tables_past_a_limit_are_refused_with_the_limit(tmp_path):
    import pyarrow.parquet

    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", ODS)
    with pytest.raises(smt.SmtError, match="spans over 500,000 cells"):
        smt.read_bitext(tmp_path / "a.ods")
    pyarrow.parquet.write_table(pyarrow.table({"fr": [LONG], "en": ["b"]}), tmp_path / "a.parquet")
    with pytest.raises(smt.SmtError, match="1,048,576"):
        smt.read_bitext(tmp_path / "a.parquet")


def test_a_bitext_does_what_a_pytorch_user_expects(tmp_path):
    import pyarrow

    corpus = smt.read_bitext(table(tmp_path / "a.tsv", ("fr", "en"), CAT, DOG), packed=True)
    assert (corpus[0], corpus[-1], repr(corpus)) == (CAT, DOG, "Bitext(2 pairs, fr to en)")
    assert [list(side) for side in next(iter(DataLoader(corpus, batch_size=2)))] == [[CAT[0], DOG[0]], [CAT[1], DOG[1]]]
    assert list(pickle.loads(pickle.dumps(corpus)).pairs()) == list(corpus.pairs())
    frame = pyarrow.table({"id": [1, 2], "fr": [CAT[0], DOG[0]], "en": [CAT[1], None]})
    assert list(smt.Bitext.of(frame)) == [CAT, (DOG[0], "")]


def test_a_subset_keeps_its_standing_and_corpora_add_up():
    corpus = smt.Bitext.of([smt.Pair(*CAT), smt.Pair(*DOG, standing=smt.Standing.UNREVIEWED)])
    assert [pair.standing for pair in smt.Bitext.of(Subset(corpus, [1])).pairs()] == [smt.Standing.UNREVIEWED]
    assert list(smt.Bitext.of(ConcatDataset([corpus, corpus]))) == [CAT, DOG, CAT, DOG]
    assert list(corpus + corpus[:1]) == [CAT, DOG, CAT]


def test_a_column_of_keys_is_not_indonesian_even_if_that_is_asked_for(tmp_path):
    path = table(tmp_path / "a.tsv", ("id", "en", "id"), ("1", CAT[1], CAT[0]), ("2", DOG[1], DOG[0]))
    assert list(smt.read_bitext(path, languages=("id", "en"))) == [CAT, DOG]


def test_labels_titled_as_our_own_files_are_do_not_beat_sentences(tmp_path):
    rows = ("src", "tgt", "a", "b"), ("web", "adults", *CAT), ("book", "children", *DOG)
    with pytest.raises(smt.SmtError, match="--columns"):
        smt.read_bitext(table(tmp_path / "a.tsv", *rows))


@pytest.mark.parametrize(
    ("rows", "pairs"),
    [
        ([("fr", "en", *CAT)], [CAT]),
        ([("en", "in"), CAT], [("en", "in"), CAT]),
        ([*[("A note",)] * 20, ("fr", "en"), CAT], [CAT]),
    ],
)
def test_a_header_is_told_from_a_pair(rows, pairs, tmp_path):
    assert list(smt.read_bitext(table(tmp_path / "a.tsv", *rows))) == pairs


def test_two_varieties_side_by_side_are_not_chosen_between(tmp_path):
    texts = {"en": "car", "fr-CA": "char", "fr-FR": "voiture"}
    unit = "".join(f'<tuv xml:lang="{tag}"><seg>{text}</seg></tuv>' for tag, text in texts.items())
    memory = write(tmp_path / "a.tmx", [f"<tmx><tu>{unit}</tu></tmx>"])
    for path in (memory, table(tmp_path / "a.tsv", texts, texts.values())):
        with pytest.raises(smt.SmtError, match="has fr-CA and fr-FR: choose"):
            smt.read_bitext(path, languages=("en", "fr"))


def test_a_language_that_comes_late_in_a_memory_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("torch_smt.formats.memories._UNITS_SAMPLED", 2)
    unit = '<tu><tuv xml:lang="en"><seg>a</seg></tuv><tuv xml:lang="{0}"><seg>{0}</seg></tuv></tu>'
    path = write(tmp_path / "a.tmx", ["<tmx>", *map(unit.format, ["de", "de", "fr"]), "</tmx>"])
    assert smt.read_bitext(path, languages=("en", "fr")).tgt == ["", "", "fr"]
    with pytest.raises(smt.SmtError, match="has no language it, only en, de, fr"):
        smt.read_bitext(path, languages=("en", "it"))


def concept(*sections, status=""):
    listed = "".join(
        f'<langSet xml:lang="{tag}"><tig><term>{term}</term>{note}</tig></langSet>' for tag, term, note in sections
    )
    return f"<termEntry>{status}{listed}</termEntry>"


DEPRECATED = '<descrip type="status">deprecated</descrip>'
WITH_FORBIDDEN_TERMS = {
    "usage.csv": ["fr,en,Usage", "chien,mutt,forbidden", "chien,dog,preferred"],
    "each.csv": ["fr,en,de,en status,de status", "chien,mutt,Hund,deprecated,", "chien,dog,Köter,,deprecated"],
    "untitled.tsv": ["chien\tmutt\tdo not use", "chien\tdog\tforbidden in parks"],
    "a.tbx": [
        "<martif>",
        concept(("fr", "chien", ""), ("en", "cur", ""), status=DEPRECATED),
        concept(("fr", "chien", ""), ("en", "mutt", DEPRECATED), ("en", "dog", "")),
        "</martif>",
    ],
}


@pytest.mark.parametrize("name", WITH_FORBIDDEN_TERMS)
def test_a_forbidden_term_is_left_out(name, tmp_path):
    path = write(tmp_path / name, WITH_FORBIDDEN_TERMS[name])
    assert list(smt.read_word_list(path, languages=("fr", "en"))) == [("chien", "dog")]


def test_a_list_of_which_nothing_could_be_used_is_refused(tmp_path):
    with pytest.raises(smt.SmtError, match="every entry lacks a side"):
        smt.read_word_list(table(tmp_path / "a.tsv", ("fr", "en"), ("chien", "")))


def test_a_folders_plain_corpora_are_read_and_its_other_texts_are_not(tmp_path):
    table(tmp_path / "a.tsv", ("fr", "en"), CAT)
    write(tmp_path / "b.txt", [" ||| ".join(DOG)])
    write(tmp_path / "README.txt", ["One, two."])
    for name, line in {"book.en": "Yes.", "book.fr": "Oui.", "book.de": "Ja."}.items():
        write(tmp_path / name, [line])
    assert list(smt.read_bitext(tmp_path)) == [CAT, DOG, ("Oui.", "Yes.")]


def test_one_flag_for_the_encoding_does_not_spoil_a_file_in_utf8(tmp_path):
    src, tgt = write(tmp_path / "a", ["été à Nîmes"], "cp1252"), write(tmp_path / "b", ["süße Grüße"])
    assert list(smt.read_bitext(src, tgt, encoding="cp1252")) == [("été à Nîmes", "süße Grüße")]


def test_one_line_of_links_with_no_0_does_not_show_how_words_are_numbered(tmp_path):
    with pytest.raises(smt.SmtError, match="--gold-base"):
        smt.read_links(write(tmp_path / "a", ["1-1 2-2"]))
    assert smt.read_links(write(tmp_path / "a", ["1-1 2-2"] * 2)).sure == [{(0, 0), (1, 1)}] * 2


def test_a_glossary_keeps_its_probabilities_through_a_spreadsheet(tmp_path):
    path = table(tmp_path / "a.tsv", ("chien", "dog", "0,75", "3"), ("chat", "cat", "1", "2"))
    assert [pair.probability for pair in smt.read_word_list(path).pairs()] == [0.75, 1]


REPEATED = {
    "content.xml": '<table:table-row table:number-rows-repeated="9999"><table:table-cell office:value-type="string">'
    + "a" * 100_000,
    "xl/worksheets/sheet1.xml": '<c r="A1" t="s"><v>0</v></c>' * 9999,
}


@pytest.mark.parametrize("member", REPEATED)
def test_a_workbook_that_repeats_a_long_cell_is_refused(member, tmp_path):
    with zipfile.ZipFile(tmp_path / "book", "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/sharedStrings.xml", f"<si><t>{'a' * 100_000}</t></si>")
        archive.writestr(member, REPEATED[member])
    with pytest.raises(smt.SmtError, match="over 500 MB"):
        smt.read_bitext(tmp_path / "book")


def test_a_tsv_that_quotes_every_cell_may_have_a_line_break_in_one(tmp_path):
    path = write(tmp_path / "a.tsv", ['"fr"\t"en"', '"Oui.', 'Non."\t"Yes. No."', '"Si."\t"Yes."'])
    assert list(smt.read_bitext(path)) == [("Oui. Non.", "Yes. No."), ("Si.", "Yes.")]


@pytest.mark.parametrize("language", ["deu", "German", "de_AT"])
def test_a_language_keeps_its_sentence_rules_under_any_name(language):
    sentences = ["Er kam am 3. Oktober nach Bonn.", "Dann ging er."]
    assert smt.split_sentences([" ".join(sentences)], language) == sentences
