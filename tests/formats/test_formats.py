import bz2
import csv
import gzip
import io
import json
import lzma
from contextlib import suppress
from pathlib import Path
from xml.sax.saxutils import escape

import django
import pytest
from hypothesis import given, strategies as st
from translate.storage import po, tmx, xliff

import torch_smt as smt
from tests.helpers import pair_lines, write

PAIRS = [
    ("Un été, là.", 'He said "no"; ok'),
    ('"Oui" <b> & c', "Yes, sir"),
    ("학생", "=1+1"),
    ("Deux mots", "Two words"),
]


def table(rows, **dialect):
    stream = io.StringIO()
    csv.writer(stream, **dialect).writerows(rows)
    return stream.getvalue()


def memory(units, head='<?xml version="1.0" encoding="UTF-8"?>'):
    variants = (
        "".join(f'<tuv xml:lang="{code}"><seg>{text}</seg></tuv>' for code, text in unit.items()) for unit in units
    )
    return (
        f'{head}\n<tmx version="1.4"><header/><body>\n' + "\n".join(f"<tu>{v}</tu>" for v in variants) + "</body></tmx>"
    )


def by_toolkit(store, pairs):
    for src, tgt in pairs:
        if isinstance(store, tmx.tmxfile):
            store.addtranslation(src, "fr", tgt, "en")
        else:
            store.addsourceunit(src).target = tgt
    return bytes(store).decode()


FILES = {
    "plain.tsv": "".join(f"{src}\t{tgt}\n" for src, tgt in PAIRS),
    "excel.tsv": table([("FR", "EN"), *PAIRS], delimiter="\t"),
    "comma.csv": table(PAIRS),
    "titled.CSV": table(
        [("My memory", "", ""), (), ("id", "French", "English"), *((n, *p) for n, p in enumerate(PAIRS))], delimiter=";"
    ),
    "hint.csv": "sep=;\r\n" + table([("Source text", "Target text"), *PAIRS], delimiter=";", quoting=csv.QUOTE_ALL),
    "roles.csv": table([("target", "note", "source"), *((tgt, "some note", src) for src, tgt in PAIRS)]),
    "hub.jsonl": "".join(json.dumps({"id": "7", "translation": {"fr": s, "en": t}}) + "\n" for s, t in PAIRS),
    "flat.jsonl": "".join(json.dumps({"id": 1, "src": s, "tgt": t}) + "\n" for s, t in PAIRS),
    "array.json": json.dumps([{"fr": s, "en": t} for s, t in PAIRS], indent=1),
    "a.tmx": by_toolkit(tmx.tmxfile(sourcelanguage="fr"), PAIRS),
    "a.xlf": by_toolkit(xliff.xlifffile(sourcelanguage="fr", targetlanguage="en"), PAIRS),
    "b.xlf": '<xliff xmlns="urn:oasis:names:tc:xliff:document:2.0" srcLang="fr" trgLang="en"><file id="f">'
    + "".join(
        f"<unit><segment><source>{escape(s)}</source><target>{escape(t)}</target></segment>"
        "<ignorable><source> </source></ignorable></unit>"
        for s, t in PAIRS
    )
    + "</file></xliff>",
    "a.po": by_toolkit(po.pofile(), PAIRS),
}
SAVED = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\r\n", "\n").replace("\n", "\r\n").encode(),
    "gz": lambda text: gzip.compress(text.encode()),
    "bz2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.fixture
def read(tmp_path):
    def run(content, name="file", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return smt.read_bitext(tmp_path / name, **options)

    return run


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_pairs_however_it_is_saved(name, read):
    for save in SAVED.values():
        assert list(read(save(FILES[name]), name)) == PAIRS
    if name != "comma.csv":  # with no name or header, four such lines could be prose
        assert list(read(FILES[name], packed=True)) == PAIRS


def test_languages_are_chosen(read):
    text = memory([{"en-US": "a", "FR-fr": "b", "de": "c"}, {"de": "f", "EN-GB": "d", "fr": "e"}, {"en": "g"}])
    with pytest.raises(smt.SmtError, match="has en, fr, de: choose with --src-lang and --tgt-lang"):
        read(text)
    assert list(read(text, languages=("en", "fr"))) == [("a", "b"), ("d", "e"), ("g", "")]
    assert list(read(text, languages=("de", "en"))) == [("c", "a"), ("f", "d"), ("", "g")]
    assert read(text, languages=("French", "deu"))[:1].languages == ("fr", "de")
    assert list(read(memory([{"en-US": "color", "en-GB": "colour"}, {"en-GB": "grey"}]))) == [
        ("color", "colour"),
        ("", "grey"),
    ]
    assert list(read(FILES["titled.CSV"], languages=("en", "fr"))) == [pair[::-1] for pair in PAIRS]
    assert list(read(FILES["titled.CSV"], columns=("english", 2))) == [pair[::-1] for pair in PAIRS]
    assert list(read("de\ten\nof\tin\n", header=False)) == [("de", "en"), ("of", "in")]
    assert list(read("x\ty\na\tb\n", header=True)) == [("a", "b")]
    with pytest.raises(smt.SmtError, match="has no language ko, only en, fr, de"):
        read(text, languages=("ko", None))


def test_a_first_pair_that_lacks_a_language_does_not_turn_the_direction(read):
    units = [{"en": "a"}, {"fr": "b", "en": "c"}]
    for text in (memory(units), "\n".join(map(json.dumps, units)), json.dumps(units)):
        assert list(read(text)) == [("", "a"), ("b", "c")]
    stated = memory(units).replace("<header/>", '<header srclang="en"/>')
    assert list(read(stated)) == [("a", ""), ("c", "b")]
    assert list(read(stated, languages=("fr", None))) == [("", "a"), ("b", "c")]


def test_inline_codes_breaks_and_declared_encodings(read):
    seg = '<bpt i="1">&lt;b&gt;</bpt>Un\n  <hi>été</hi><ept i="1">&lt;/b&gt;</ept>.'
    seg += "<ph>{1}<sub>x</sub></ph>Fin&#x1F;&nbsp;!"
    text = memory([{"fr": seg, "en": "<![CDATA[a<b]]>"}], '<?xml version="1.0" encoding="ISO-8859-1"?>')
    assert list(read(text.encode("latin-1"))) == list(read(text)) == [("Un été. Fin \u00a0!", "a<b")]
    unit = '<source><g id="1">a</g><x id="2"/></source><target>b</target><alt-trans><target>c</target></alt-trans>'
    assert list(read(f"<xliff><file><trans-unit>{unit}</trans-unit></file></xliff>")) == [("a", "b")]
    for separator in "\t,":
        assert list(read(table([("fr", "en"), ("a\nb", "c"), (), ("d", "e\nf")], delimiter=separator))) == [
            ("a b", "c"),
            ("", ""),
            ("d", "e f"),
        ]
    assert list(read('a\t"Go\n\nb\tnow"\n')) == [("a", '"Go'), ("", ""), ("b", 'now"')]
    assert list(read('"Go.\tVa.\nNow."\tOui.\n"Hi"\t"Salut"\n')) == [
        ('"Go.', "Va."),
        ('Now."', "Oui."),
        ('"Hi"', '"Salut"'),
    ]


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("a,b\nc,d\ne, f,g\n", "a.csv", "line 3: 3 cells"),
        ('a,b\n"c,d\ne,f\n', "a.csv", "line 2: a quoted cell is not closed"),
        ("one\ntwo\n", "a.tsv", "line 1: expected two columns"),
        ('{"src": "a", "tgt": "b"}\n{"src": \n', "a.jsonl", "line 2: expected one whole JSON"),
        ('{"src": "a", "tgt": "b"}\n{"src": "\\ud800", "tgt": "b"}\n', "a.jsonl", "line 2: the field 'src'"),
        ("[" * 100_000, "a.jsonl", "line 1: expected one whole JSON"),
        (FILES["a.tmx"][:-30], "a.tmx", "cut short"),
        (memory([{"fr": "a & b", "en": "c"}]), "a.tmx", "line 3: not well-formed"),
        (memory([{"fr": "&a;", "en": "c"}], '<!DOCTYPE tmx [<!ENTITY a "aaaa">]>'), "a.tmx", "declares the entity"),
        (
            memory([{"fr": "&a;", "en": "c"}], '<!DOCTYPE tmx [<!ENTITY a SYSTEM "a.tmx">]>'),
            "a.tmx",
            "declares the entity",
        ),
        (memory([{"fr": "&a;", "en": "c"}], '<!DOCTYPE tmx SYSTEM "a.tmx">'), "a.tmx", "&a; is not defined"),
        (memory([{"fr": "a" * 2**21, "en": "c"}]), "a.tmx", "longer than 1,048,576"),
        (memory([{"fr": "<hi>" * 300, "en": "c"}]), "a.tmx", "nested"),
        ("<html></html>", "a.tmx", "expected <tmx> or <xliff>"),
        ('msgid "a"\nmsgstr "b\n', "a.po", "line 2: expected"),
        ('msgid "a"\nmsgstr "b"\n\nmsgid "c"\n', "a.po", "line 4: the entry has no msgstr"),
        (b"PK\x03\x04\0\0", "a.xlsx", "workbook"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_file_is_refused_with_its_place(content, name, message, read):
    with pytest.raises(smt.SmtError, match=message) as error:
        read(content, name)
    assert name in str(error.value)


def test_real_catalogues_equal_another_parsers_reading():
    paths = [
        Path(django.__file__).parent / f"conf/locale/{code}/LC_MESSAGES/django.po" for code in ("fr", "ko", "ar", "ru")
    ]
    for path, forms in zip(paths, [(0, 1), (0, 0), (1, 3), (0, 1)]):  # for one, and for several
        wanted = []
        for unit in (unit for unit in po.pofile.parsefile(str(path)).units if unit.istranslatable()):
            sources, targets = (list(map(str, getattr(side, "strings", [side]))) for side in (unit.source, unit.target))
            targets = [targets[form] for form in forms] if len(sources) > 1 else targets
            wanted += [(" ".join(s.split()), " ".join(t.split())) for s, t in zip(sources, targets)]
        found = smt.read_bitext(path)
        assert [(" ".join(s.split()), " ".join(t.split())) for s, t in found] == wanted
        assert len(wanted) > 300
        assert found.languages == (None, path.parts[-3])
    assert smt.read_bitext(paths[0], languages=("fr", "en")).src == smt.read_bitext(paths[0]).tgt


def spoiled(content, data):
    start = data.draw(st.integers(0, len(content)))
    inserted = data.draw(
        st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b"\t", b"<", b"-1", b" ||| ", b"nan", b"\\"])
    )
    return content[:start] + inserted + content[start + data.draw(st.sampled_from([0, 1, 5, 40, 10**6])) :]


@pytest.mark.parametrize("name", FILES)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(name, data, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(spoiled(FILES[name].encode(), data))
    try:
        assert not any("\n" in side for pair in smt.read_bitext(path) for side in pair)
    except smt.SmtError as error:
        assert name in str(error)


@pytest.fixture(scope="module")
def moses_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("moses")
    settings = smt.TrainSettings(tuning_rounds=0, classes=0, order=3)
    smt.export_moses(smt.train(smt.sample_bitext()[:4], pretokenized=True, settings=settings, device="cpu"), folder)
    return {
        path: gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        for path in folder.iterdir()
    }


@pytest.mark.parametrize("name", ["lm.arpa", "phrase-table.gz", "reordering-table.gz", "moses.ini"])
@given(data=st.data())
def test_damaged_arpa_and_moses_files_translate_or_are_refused(name, data, moses_files):
    for path, content in moses_files.items():
        path.write_bytes(spoiled(content, data) if path.name == name else content)
    with suppress(smt.SmtError):
        assert len(smt.load(path.with_name("moses.ini"), device="cpu").translate(["Le chat dort.", "a"])) == 2


def test_a_memory_serves_to_train_translate_and_score(cli):
    for name, corpus in (("train", smt.sample_bitext()), ("test", smt.sample_bitext("test").swapped())):
        languages = ("fr-CA", "en") if name == "train" else ("en-US", "fr")
        write(f"{name}.tmx", pair_lines(corpus, "tmx", languages), "utf-16")
    cli("train -i train.tmx --dev test.tmx --model word --tuning-rounds 1 -o m.pt")
    cli("translate -m m.pt -i test.tmx -o out")
    assert smt.read_lines("out") == smt.load("m.pt").translate(smt.sample_bitext("test").src)
    piped = Path("test.tmx").read_text("utf-16")
    assert cli("translate -m m.pt --input-format tmx", piped).lines == smt.read_lines("out")
    assert "--input-format" in cli("translate -m m.pt", piped, fails=True).err
    scored = cli("evaluate -i out --ref test.tmx --tgt-lang en").lines[0]
    assert scored == cli("evaluate -m m.pt --src test.tmx --ref test.tmx").lines[0]
    assert float(scored.split()[1]) > 40
