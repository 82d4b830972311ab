"""What the user and the file say beats any guess, and formats are read as their specifications have them."""

import json
import zipfile
from pathlib import Path

import django
import pytest

import torch_smt as smt
from tests.helpers import INPUTS, write

CAT, DOG = ("Le chat dort sur le lit.", "The cat is sleeping on the bed."), ("Le chien dort.", "The dog is sleeping.")


@pytest.mark.parametrize(
    ("name", "languages", "pairs"),
    [
        ("half-translated.xlf", None, [("It rains.", "Il pleut."), ("We stay in.", ""), ("Tea is ready.", "")]),
        ("tracked-changes.xlf", None, [("A red car", "Une voiture rouge")]),
        ("states.xlf", None, [("Save the file", ""), ("ID_7", ""), ("a", "b")]),
        ("two-scripts.tmx", (None, "sr-Latn"), [("Water", "Voda"), ("Bread", "")]),
        ("two-scripts.tmx", ("sr@cyrillic", "en"), [("Вода", "Water"), ("Хлеб", "Bread")]),
        ("six-plurals.po", None, [("One file", "ملف واحد"), ("%d files", "%d ملفات")]),
        ("octal.po", None, [("Summer", "été")]),
        ("codes-in-chinese.tmx", None, [("Click Save.", "点击保存按钮。")]),
        ("provenance.csv", None, [CAT]),
        ("norwegian.csv", ("en", "no"), [(CAT[1], "Katten sover på senga.")]),
        ("norwegian.csv", None, [(CAT[1], "Katten sover på senga.")]),
        ("language-columns.csv", ("en", "fr"), [CAT[::-1]]),
        ("language-columns.csv", None, [CAT]),
    ],
)
def test_ordinary_files(name, languages, pairs):
    read = list(smt.read_bitext(INPUTS / name, languages=languages or (None, None)))
    assert (read[:1] if name.endswith(".csv") else read) == pairs


def test_rows_that_declare_their_languages_are_each_turned(tmp_path):
    rows = [
        "source_lang,target_lang,source,target",
        f"fr,en,{CAT[0]},{CAT[1]}",
        f"en,fr,{DOG[1]},{DOG[0]}",
        "de,en,Ja.,Yes.",
    ]
    path = write(tmp_path / "a.csv", rows)
    assert list(smt.read_bitext(path, languages=("fr", "en"))) == [CAT, DOG, ("", "")]
    with pytest.raises(smt.SmtError, match="--src-lang"):
        smt.read_bitext(path)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            ["Il pleut.\tIt rains.\tEs regnet.", "Il neige ici.\tIt snows here.\tEs schneit hier."],
            "could hold the pair",
        ),
        (["id\tfr", "1\tIl pleut."], "only fr holds text"),
        (["en\tru", "Идёт дождь.\tIt rains."], "the other's script"),
        (
            ["source\ttranslation\tfoo", *(f"web\tThe number is {n} today.\tLe nombre est {n}." for n in range(4))],
            "do not look like",
        ),
    ],
)
def test_doubt_is_refused_and_the_flag_settles_it(rows, message, tmp_path):
    path = write(tmp_path / "a.tsv", rows)
    with pytest.raises(smt.SmtError, match=f"{message}.*--columns"):
        smt.read_bitext(path)
    assert list(smt.read_bitext(path, columns=(2, 1)))[-1] == tuple(rows[-1].split("\t")[1::-1])


def test_a_variety_does_not_stand_in_for_one_beside_it(tmp_path):
    units = [{"en": "Bus", "pt-BR": "Ônibus", "pt-PT": "Autocarro"}, {"en": "Train", "pt-PT": "Comboio"}]
    body = "".join(
        "<tu>" + "".join(f'<tuv xml:lang="{c}"><seg>{t}</seg></tuv>' for c, t in unit.items()) + "</tu>"
        for unit in units
    )
    path = write(tmp_path / "a.tmx", [f"<tmx><body>{body}</body></tmx>"])
    assert smt.read_bitext(path, languages=("en", "pt_BR")).tgt == ["Ônibus", ""]
    with pytest.raises(smt.SmtError, match="no language zh-TW"):
        smt.read_bitext(write(path, [path.read_text().replace("pt-PT", "zh-CN")]), languages=("en", "zh-TW"))


def test_word_lists_are_read_as_other_files_are(tmp_path):
    assert list(smt.read_word_list(INPUTS / "terms-with-index.csv")) == [("chien", "dog"), ("chat", "cat")]
    assert smt.read_word_list(INPUTS / "terms-with-index.csv", languages=("en", "fr")).src == ["dog", "cat"]
    assert list(smt.read_word_list(INPUTS / "hunalign.dic")) == [("chien", "dog"), ("glace", "ice cream")]
    terms = "<termSec><term>clebs</term><termNote>deprecatedTerm-admn-sts</termNote></termSec>"
    terms += "<termSec><term>chien</term></termSec>"
    entry = (
        f'<langSec xml:lang="fr">{terms}</langSec><langSec xml:lang="en"><termSec><term>dog</term></termSec></langSec>'
    )
    path = write(tmp_path / "a.tbx", [f"<tbx><text><body><conceptEntry>{entry}</conceptEntry></body></text></tbx>"])
    assert list(smt.read_word_list(path)) == [("chien", "dog")]
    assert smt.read_beads(write(tmp_path / "l", ["0\t0\t0.5", "1\t2\t-0.3", "2\t2\t0"])) == [([0], [0, 1]), ([1], [])]


@pytest.mark.slow
def test_missing_values_leading_blanks_and_long_arrays(tmp_path):
    assert list(smt.read_bitext(write(tmp_path / "a.jsonl", ['{"fr": "a", "en": NaN}']))) == [("a", "")]
    for name, blank, line in (
        ("a.jsonl", "", '{"fr": "a", "en": "b"}'),
        ("a.csv", ",", "a,b"),
        ("a.tsv", "", "a\tb"),
        ("a", "", "a ||| b"),
    ):
        assert list(smt.read_bitext(write(tmp_path / name, [blank] * 70_000 + [line]))) == [("", "")] * 70_000 + [
            ("a", "b")
        ]
    records = json.dumps([{"fr": CAT[0], "en": f"{CAT[1]} {n}"} for n in range(40_000)])
    assert smt.read_bitext(write(tmp_path / "a.json", ["", records])).tgt[-1] == f"{CAT[1]} 39999"
    with pytest.raises(smt.SmtError, match="line 2: the JSON array is cut short"):
        smt.read_bitext(write(tmp_path / "a.json", [records[:-1]]))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("C’est 5 € pour un œuf.;It’s 5 €.", "cp1252"),
        ("Сегодня идёт дождь, и мы остаёмся дома.;It rains.", "cp1251"),
        ("오늘은 비가 와서 우리는 집에 있습니다.;It rains.", "cp949"),
    ],
)
def test_a_legacy_encoding_is_never_guessed(text, encoding, tmp_path):
    with pytest.raises(smt.SmtError, match=r"line 1: .*--encoding"):
        smt.read_bitext(write(tmp_path / "a.csv", [text] * 3, encoding))


def test_workbooks_datasets_and_archives(tmp_path):
    import openpyxl
    import pyarrow.parquet
    from odf import opendocument, table, text

    rows = [("id", "French", "English"), (1, *CAT), (2, *DOG)]
    book, document, sheet = openpyxl.Workbook(), opendocument.OpenDocumentSpreadsheet(), table.Table(name="a")
    for row in rows:
        book.active.append(row)
        sheet.addElement(line := table.TableRow())
        for value in row:
            line.addElement(cell := table.TableCell(valuetype="string"))
            cell.addElement(text.P(text=str(value)))
    book.create_sheet("Notes").append(["a note"])
    book.save(tmp_path / "a.xlsx")
    document.spreadsheet.addElement(sheet)
    document.save(tmp_path / "a.ods")
    records = pyarrow.Table.from_pylist([{"translation": {"fr": src, "en": tgt}} for src, tgt in (CAT, DOG)])
    pyarrow.parquet.write_table(records, tmp_path / "a.parquet")
    with pyarrow.ipc.new_stream(tmp_path / "a.arrow", records.schema) as stream:
        stream.write_table(records)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, lines in {
            "README": "",
            "B.en-fr.xml": "",
            "B.en-fr.fr": (CAT[0], DOG[0]),
            "B.en-fr.en": (CAT[1], DOG[1]),
        }.items():
            archive.writestr(name, "\n".join(lines))
    for name in ("a.xlsx", "a.ods", "a.parquet", "a.arrow", "a.zip"):
        assert list(smt.read_bitext(tmp_path / name, languages=("fr", "en"))) == [CAT, DOG], name
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-60])
        with pytest.raises(smt.SmtError, match=name):
            smt.read_bitext(tmp_path / name)
    book.active["XFD1048576"] = "far"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(smt.SmtError, match="spans over"):
        smt.read_bitext(tmp_path / "a.xlsx")


def test_a_tree_of_catalogues_and_their_compiled_forms():
    locales = Path(django.__file__).parent / "contrib" / "flatpages" / "locale"
    source = smt.read_bitext(locales / "pl" / "LC_MESSAGES" / "django.po")
    assert set(smt.read_bitext(locales / "pl" / "LC_MESSAGES" / "django.mo")) == set(source)
    assert len(source) > 10
    tree = smt.read_bitext(locales / "pl")
    assert list(tree) == list(source) == list(smt.read_bitext(locales, languages=(None, "pl")))
    assert tree.languages[1] == "pl"
    with pytest.raises(smt.SmtError, match="--tgt-lang"):
        smt.read_bitext(locales)


def test_pairs_and_records_are_taken_and_the_rest_refused(phrase_system):
    records = [{"translation": {"fr": src, "en": tgt}} for src, tgt in (CAT, DOG)]
    assert list(smt.Bitext.of(records)) == [CAT, DOG]
    assert smt.Bitext.of(records, languages=("en", None)).src[1] == DOG[1]
    assert smt.evaluate(phrase_system, records) == smt.evaluate(phrase_system, [CAT, DOG])
    assert smt.train([CAT, DOG], dev=[CAT], model="word").translate([DOG[0]]) == [DOG[1]]
    for bad in (
        {"fr": "en"},
        None,
        [("a", None)],
        [("a", float("nan"))],
        ["ab"],
        [None],
        [{"a", "b"}],
        [{"fr": ["a"]}],
        3,
    ):
        with pytest.raises(smt.SmtError):
            smt.train(bad)


def test_arpa_files_are_read_as_kenlm_reads_them(tmp_path, cli):
    assert smt.LanguageModel.load(INPUTS / "two-spellings.arpa").score(["café"]) == pytest.approx([-1.5])
    (tmp_path / "lm.bin").write_bytes(b"mmap lm http://\0\0")
    for path, message in (
        (INPUTS / "no-sentence-end.arpa", "no </s>"),
        (INPUTS / "irstlm.arpa", "IRSTLM"),
        (tmp_path / "lm.bin", "KenLM"),
    ):
        with pytest.raises(smt.SmtError, match=message):
            smt.LanguageModel.load(path)
    write("old.arpa", ["\\data\\", "ngram 1=3", "\\1-grams:", "-99\t<s>", "-1\t</s>", "-2\tcafé", "\\end\\"], "latin-1")
    assert cli("lm score -m old.arpa --encoding latin-1 -i " + str(write(Path("in"), ["café"], "latin-1"))).lines == [
        "-3.0000"
    ]


@pytest.mark.parametrize(
    ("name", "limit", "message"),
    [
        ("moses", 6, ""),
        ("comment-after-section", 0, ""),
        ("comment-after-weight", 6, ""),
        ("no-limit", 12, "no distortion limit"),
        ("unlimited", 12, "no distortion limit"),
        ("drop-unknown", None, "drop-unknown. is not supported"),
        ("factored", None, "factored"),
        ("hierarchical", None, "hierarchical"),
    ],
)
def test_moses_configurations(name, limit, message, caplog):
    if limit is None:
        with pytest.raises(smt.SmtError, match=message):
            smt.load(INPUTS / "moses" / f"{name}.ini")
        return
    system = smt.load(INPUTS / "moses" / f"{name}.ini")
    assert (system.search.distortion_limit, system.weights["lm"]) == (limit, (0.5,))
    assert system.translate(["maison zork"]) == ["house zork"]
    assert message in caplog.text
    assert bool(message) == bool(caplog.text)


@pytest.mark.parametrize(
    "text",
    [
        "As shown.[100, 101, 102, 103, 104, 105, 106, 107, 108, 109] but not here.",
        "a \x1c1. b",
        "A. " * 3000,
        "a" * 7000,
    ],
)
def test_splitting_loses_no_text(text):
    assert "".join("".join(smt.split_sentences([text])).split()) == "".join(text.split())


def test_conll_words_may_be_numbered_from_0(tmp_path):
    assert smt.read_tagged(write(tmp_path / "a", ["0\tDogs\tdog\tNOUN\t_", "1\tbark\tbark\tVERB\t_"])) == ["Dogs bark"]


def test_quotations_initials_and_list_numbers_are_split_as_a_reader_would():
    sentences = [
        'He said, "Go.',
        'Now."',
        "Mr. J. Smith left (early).",
        "“Yes!” she said.",
        "It costs 3.50.",
        "2. Done.",
    ]
    assert smt.split_sentences([" ".join(sentences)]) == sentences
