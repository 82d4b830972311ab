"""No draft passes as a person's work, and no person's work is lost."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings, strategies as st
from translate.storage import factory

import torch_smt as smt
from tests.helpers import INPUTS, write
from torch_smt import Standing
from torch_smt.formats.documents.document import Draft, SavedText
from torch_smt.formats.documents.opening import open_document
from torch_smt.formats.layout import Layout
from torch_smt.systems.file_translation import write_review

DOG, CAT = ("The dog is sleeping.", "Le chien dort."), ("The cat is sleeping.", "Le chat dort.")
CORRECTED = "Le toutou sommeille."
SOURCES = (DOG[0], CAT[0])
XLIFF = '<xliff version="1.2"><file source-language="en" target-language="fr"><body>{}</body></file></xliff>'
XLIFF_2 = (
    '<xliff xmlns="urn:oasis:names:tc:xliff:document:2.0" version="2.0" srcLang="en" trgLang="fr">'
    '<file id="f">{}</file></xliff>'
)
TMX = '<tmx version="1.4"><header srclang="en"/><body>{}</body></tmx>'
VARIANTS = '<tuv xml:lang="en"><seg>a</seg></tuv><tuv xml:lang="fr"><seg>b</seg></tuv>'


def each(pattern):
    return "".join(pattern.replace("TEXT", text) for text in SOURCES)


TO_FILL = {
    "a.po": each('msgid "TEXT"\nmsgstr ""\n\n'),
    "a.tmx": TMX.format(each('<tu><tuv xml:lang="en"><seg>TEXT</seg></tuv></tu>')),
    "b.tmx": TMX.format(each('<tu><tuv xml:lang="en"><seg>TEXT</seg></tuv><tuv xml:lang="fr"><seg/></tuv></tu>')),
    "a.xlf": XLIFF.format(each('<trans-unit id="1"><source>TEXT</source></trans-unit>')),
    "b.xlf": XLIFF_2.format(each('<unit id="1"><segment><source>TEXT</source></segment></unit>')),
    "a.csv": "id,en,fr\n" + each("1,TEXT,\n"),
    "b.csv": "source_lang,target_lang,source,target\n" + each("en,fr,TEXT,\n"),
    "a.tsv": each("TEXT\t\n"),
    "quoted.tsv": '"en"\t"fr"\n' + each('"TEXT"\t""\n'),
    "a.jsonl": each('{"translation": {"en": "TEXT"}}\n'),
    "b.jsonl": each('["TEXT", null]\n'),
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    corpus = smt.sample_bitext().swapped()
    corpus.languages = "en", "fr"
    path = tmp_path_factory.mktemp("model") / "m.pt"
    smt.train(corpus, settings=smt.TrainSettings(tuning_rounds=0, classes=0), device="cpu").save(path)
    return path


@pytest.fixture(scope="module")
def system(model):
    return smt.load(model, device="cpu")


def learned(path):
    return [pair for pair in smt.read_bitext(path, languages=("en", "fr")) if all(pair)]


def correct(path):
    """Edits the dog's draft in place, as a person would."""
    text = Path(path).read_text().replace(DOG[1], CORRECTED, 1)
    Path(path).write_text(text.replace("#, fuzzy\n", "", 1))


@pytest.mark.parametrize("name", TO_FILL)
def test_a_draft_is_learned_only_once_it_is_corrected_and_is_then_not_overwritten(name, system, tmp_path):
    source, output = tmp_path / name, tmp_path / f"out-{name}"
    source.write_text(TO_FILL[name])
    for _ in range(2):  # our own drafts may be replaced
        assert [gap.translation.text for gap in smt.translate_file(system, source, output)] == [DOG[1], CAT[1]]
    assert [(pair.standing, pair.texts) for pair in smt.read_bitext(output).pairs()] == [
        (Standing.DRAFT, DOG),
        (Standing.DRAFT, CAT),
    ]
    assert not any(all(pair) for pair in smt.read_bitext(output).swapped())
    with pytest.raises(smt.SmtError):
        smt.train(smt.read_bitext(output))

    correct(output)
    assert learned(output) == [(DOG[0], CORRECTED)]
    with pytest.raises(smt.SmtError, match="a person has corrected"):
        smt.translate_file(system, source, output)
    assert CORRECTED in output.read_text()


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.po", "#, fuzzy\n", ""),
        ("a.tmx", 'creationid="MT!"', 'creationid="MT!" changeid="ann"'),
        ("a.xlf", "needs-review-translation", "translated"),
        ("b.xlf", 'state="translated"', 'state="final"'),
        ("a.csv", f",{DOG[1]}\n", ",\n"),
        ("a.tsv", f"draft: {DOG[1]}", ""),
    ],
)
def test_a_draft_that_is_approved_as_it_stands_is_learned(name, old, new, system, tmp_path):
    (tmp_path / name).write_text(TO_FILL[name])
    output = tmp_path / f"out-{name}"
    smt.translate_file(system, tmp_path / name, output)
    output.write_text(output.read_text().replace(old, new, 1))
    assert learned(output) == [DOG]


@pytest.mark.parametrize("name", ["a.po", "a.tmx", "a.xlf", "b.xlf", "a.csv", "a.tsv", "a.jsonl"])
def test_train_and_update_learn_the_correction_and_no_draft(name, model, cli):
    drafts = {DOG[0]: Draft(DOG[1]), CAT[0]: Draft("Zorp zorp.")}
    Path(name).write_text(filled(TO_FILL[name], Path(name).suffix, drafts.get, ("en", "fr")))
    correct(name)
    cli(f"update -m {model} -i {name} -o updated.pt")
    cli(f"train -i {name} --model word --tuning-rounds 0 -o trained.pt")
    for path in ("updated.pt", "trained.pt"):
        words = smt.load(path).lm.vocabulary.words
        assert "toutou" in words
        assert "zorp" not in map(str.lower, words)


def test_an_edit_to_an_entry_that_is_still_fuzzy_is_not_overwritten(system, tmp_path):
    source, output = write(tmp_path / "a.po", [TO_FILL["a.po"]]), tmp_path / "b.po"
    smt.translate_file(system, source, output)
    output.write_text(output.read_text().replace(DOG[1], CORRECTED))
    with pytest.raises(smt.SmtError, match="a person has corrected"):
        smt.translate_file(system, source, output)


def test_a_corrected_copy_is_learned_from_a_table_with_no_header(system, tmp_path):
    smt.translate_file(system, write(tmp_path / "a.tsv", ["Zorp\t", "\t".join(CAT)]), tmp_path / "b.tsv")
    assert learned(tmp_path / "b.tsv") == [CAT]
    write(tmp_path / "c.tsv", [(tmp_path / "b.tsv").read_text().replace("\tZorp", "\tZorpe")])
    assert learned(tmp_path / "c.tsv") == [("Zorp", "Zorpe"), CAT]


@pytest.mark.parametrize("format", ["tsv", "csv", "jsonl"])
def test_a_corrected_review_goes_to_update_with_no_flag(format, model, cli):
    write("a.po", ['msgctxt "pets"', TO_FILL["a.po"]])
    cli(f"translate -m {model} -i a.po -o b.po --review r.{format}")
    cli(f"update -m {model} -i r.{format} -o new.pt", fails=True)
    correct(f"r.{format}")
    assert "a person has" in cli(f"translate -m {model} -i a.po -o b.po --review r.{format}", fails=True).err
    cli(f"update -m {model} -i r.{format} -o new.pt")
    (dog,), (cat,) = smt.load("new.pt").nbest(SOURCES, contexts=["pets", ""])
    assert (dog.text, dog.is_exact_match, cat.is_exact_match) == (CORRECTED, True, False)


@pytest.mark.parametrize("format", ["tsv", "csv", "jsonl", "tbx"])
def test_a_glossary_goes_to_terms_with_no_flag(format, model, cli):
    smt.Glossary([smt.Entry("dog", "cabot", 0.2, 1, ()), smt.Entry("dog", "toutou", 0.8, 4, ())]).save(f"g.{format}")
    assert cli(f"translate -m {model} --terms g.{format}", DOG[0]).lines == ["Le toutou dort."]


@pytest.mark.parametrize("format", ["tsv", "csv", "jsonl", "tbx"])
def test_a_glossary_quotes_sentences_only_when_asked(format, cli):
    write("corpus.txt", [f"{src} ||| {tgt}" for src, tgt in [DOG, CAT] * 5])
    assert DOG[0] not in cli(f"glossary -i corpus.txt --format {format}").out
    assert DOG[0] in cli(f"glossary -i corpus.txt --format {format} --examples 1").out


def test_a_terms_own_capitals_must_match(system):
    terms = {"WHO": "OMS", "dog": "toutou", "Cat": "Félix", "cat": "minou"}
    found = system.translate(["who", "WHO", "DOG", "The Cat", "The cat"], terms=terms)
    assert ["OMS" in found[0], "OMS" in found[1], "toutou" in found[2].lower()] == [False, True, True]
    assert ["Félix" in found[3], "minou" in found[4]] == [True, True]


@pytest.mark.parametrize(
    ("unit", "target", "standing"),
    [
        ("", "", Standing.APPROVED),
        ('approved="no"', "", Standing.UNREVIEWED),
        ("", 'state="needs-review-translation"', Standing.UNREVIEWED),
        ("", 'state="translated" state-qualifier="mt-suggestion"', Standing.DRAFT),
        ("", 'state="final" state-qualifier="mt-suggestion"', Standing.APPROVED),
        ('approved="yes"', 'state-qualifier="rejected-grammar"', Standing.DRAFT),
        ("", 'state="new"', Standing.DRAFT),
        ("", 'state-qualifier="x-mt"', Standing.DRAFT),
    ],
)
def test_xliffs_marks(unit, target, standing, tmp_path):
    text = XLIFF.format(f'<trans-unit id="1" {unit}><source>a</source><target {target}>b</target></trans-unit>')
    assert [pair.standing for pair in smt.read_bitext(write(tmp_path / "a.xlf", [text])).pairs()] == [standing]


@pytest.mark.parametrize("name", ["draft-and-rejected.fr-en.sdlxliff", "draft-marked-on-unit.fr-en.tmx"])
def test_other_tools_drafts_are_not_learned(name):
    assert smt.read_bitext(INPUTS / name).tgt == ["", ""]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "a.xlf",
            XLIFF_2.format('<unit><segment subState="acme:mt"><source>a</source><target>b</target></segment></unit>'),
        ),
        ("a.tmx", TMX.format(f'<tu><prop type="x-status">draft</prop>{VARIANTS}</tu>')),
        ("a.tmx", TMX.format(f"<tu>{VARIANTS}</tu>").replace("<header", '<header creationid="MT!"')),
        ("a.csv", "en,fr,Translation status\na,b,pre-translated"),
    ],
)
def test_a_tools_own_word_for_a_draft_is_understood(name, text, tmp_path):
    assert [pair.standing for pair in smt.read_bitext(write(tmp_path / name, [text])).pairs()] == [Standing.DRAFT]


def test_only_approved_and_unmarked_pairs_are_recalled_after_an_update(model):
    standings = [Standing.APPROVED, Standing.UNMARKED, Standing.UNREVIEWED, Standing.ALIGNED]
    pairs = [smt.Pair(f"The {one.value} dog.", f"Le chien {one.value}.", standing=one) for one in standings]
    system = smt.load(model, device="cpu")
    system.update(smt.Bitext.of(pairs))
    assert [best.is_exact_match for (best,) in system.nbest(pair.src for pair in pairs)] == [True, True, False, False]


def filled(text, suffix, drafts, languages=("en", None)):
    document = open_document(SavedText(text), Layout("f", languages, may_lack_tgt=True), suffix, None)
    return document.filled(document.fitted([drafts(gap.text) for gap in document.gaps])).decode()


def forms_in(path):
    return [str(form) for form in factory.getobject(str(path)).units[1].target.strings]


def test_plural_forms_are_matched_by_the_numbers_that_they_serve(tmp_path):
    memory = smt.read_bitext(INPUTS / "plurals-memory.en-lv.po")
    system = smt.train(memory, model="word", settings=smt.TrainSettings(tuning_rounds=0), device="cpu")
    template = (INPUTS / "plurals-template.pot").read_text()
    smt.translate_file(system, INPUTS / "plurals-template.pot", tmp_path / "a.po")
    assert forms_in(tmp_path / "a.po") == ["%d fails", "%d faili", "%d failu"]

    zero_first = "nplurals=3; plural=(n==0 ? 0 : n%10==1 && n%100!=11 ? 1 : 2)"
    other = write(tmp_path / "b.pot", [template.replace("nplurals=INTEGER; plural=EXPRESSION", zero_first)])
    gaps = smt.translate_file(system, other, tmp_path / "b.po")
    assert forms_in(tmp_path / "b.po") == ["%d failu", "%d fails", "%d faili"]
    assert all(gap.translation.is_exact_match for gap in gaps)

    system.update([("%d file", "%d datne")])
    smt.translate_file(system, other, tmp_path / "b.po")
    assert forms_in(tmp_path / "b.po") == ["%d failu", "%d datne", "%d faili"]


def test_a_template_gets_gettexts_rule_for_its_whole_locale_or_is_refused():
    template = (INPUTS / "plurals-template.pot").read_text()
    for language, rule in (("pt_PT", "(n != 1)"), ("pt-BR", "(n > 1)"), ("French", "(n > 1)")):
        assert f"nplurals=2; plural={rule};" in filled(template, ".pot", Draft, (None, language))
    for language, remedy in (("ppk", "add a Plural-Forms"), (None, "--tgt-lang")):
        with pytest.raises(smt.SmtError, match=remedy):
            filled(template, ".pot", Draft, (None, language))
    finished = (INPUTS / "plurals-no-rule.en-fr.po").read_text()
    assert filled(finished, ".po", Draft) == finished


@pytest.mark.parametrize(
    ("flag", "source", "draft", "written"),
    [
        ("java", "Cannot open {0}", "Impossible d'ouvrir {0}", "Impossible d''ouvrir {0}"),
        ("java", "It''s '{'{0}'}'", "C''est l'a '{'{0}'}'", "C''est l''a '{'{0}'}'"),
        ("java-printf", "%,d files", "%,D Dateien", "%,d files"),
        ("ruby", "%<count>d files", "%<count>D Dateien", "%<count>d files"),
        ("c", "%<PRIu64> files", "%<PRIu64>\0\4Dateien", "%<PRIu64>  Dateien"),
    ],
)
def test_drafts_pass_msgfmt(flag, source, draft, written, tmp_path):
    text = filled(f'#, {flag}-format\nmsgid "{source}"\nmsgstr ""\n', ".po", lambda _: Draft(draft))
    assert f'msgstr "{written}"' in text
    if shutil.which("msgfmt"):
        path = write(tmp_path / "a.po", [text])
        subprocess.run(["msgfmt", "--check-format", "--use-fuzzy", "-o", tmp_path / "a.mo", path], check=True)


@pytest.mark.parametrize("name", ["a.po", "a.xlf", "b.xlf", "a.tmx", "b.tmx"])
def test_problems_are_noted_and_do_not_pile_up(name, tmp_path):
    text = TO_FILL[name]
    for problems in (("A name <is> lost.",), ("A number is lost.", "A word is lost."), ()):
        text = filled(
            text, Path(name).suffix, lambda _, problems=problems: Draft("DRAFT", problems=problems), ("en", "fr")
        )
        assert text.count("lost.") == 2 * len(problems)
        assert [pair.texts for pair in smt.read_bitext(write(tmp_path / name, [text])).pairs()] == [
            (source, "DRAFT") for source in SOURCES
        ]
        text = text.replace("DRAFT", "")
    assert "<notes" not in text


@pytest.mark.parametrize("format", ["tsv", "csv", "jsonl"])
def test_a_review_lists_problems_and_they_are_not_taken_for_text(format, system, tmp_path):
    ((best,),) = system.nbest([DOG[0]])
    path = tmp_path / f"review.{format}"
    write_review(path, [smt.FilledGap("a.po", 1, DOG[0], best, problems=("A name is lost.", "So is a number."))])
    assert "A name is lost. So is a number." in path.read_text()
    assert [(pair.standing, pair.texts) for pair in smt.read_bitext(path).pairs()] == [(Standing.DRAFT, DOG)]


@pytest.mark.parametrize(
    ("draft", "is_flagged"), [("b <g1>a</g1>", False), ("b a", True), ("</g1>b a<g1>", True), ("<g1><g1></g1>", True)]
)
def test_a_draft_whose_codes_had_to_be_mended_says_so(draft, is_flagged):
    text = XLIFF.format('<trans-unit id="1"><source><g id="1">a</g> b</source></trans-unit>')
    assert ("inline codes may not" in filled(text, ".xlf", lambda _: Draft(draft))) == is_flagged


def targets(text):
    ElementTree.fromstring(text)  # which refuses a prefix that is not declared
    return re.findall("<target[^>]*>(.*?)</target>", text)


def backwards(text):
    return Draft(" ".join(reversed(re.findall(r"<g\d>.*?</g\d>|\{ph\d\}|[^\s{]+", text))))


def test_xliff_2s_codes_keep_their_meaning():
    def of(name):
        return targets(filled((INPUTS / f"xliff2-{name}.en-de.xlf").read_text(), ".xlf", backwards))

    assert of("prefix-on-source") == ['. <pc id="1" fs:fs="b">file</pc> the Open']
    assert of("sm-translate-no") == ['window. <sm id="m" translate="no"/>File List<em startRef="m"/> the Open']
    assert of("code-across-segments") == ['<sc id="1"/>file. the Open ', ' window. the Close<ec startRef="1"/>']
    sources = ('a <sm id="m" translate="no"/>b c', "d e", 'f g<em startRef="m"/> h i')
    unit = "<unit>" + "".join(f"<segment><source>{source}</source></segment>" for source in sources) + "</unit>"
    assert targets(filled(XLIFF_2.format(unit), ".xlf", lambda text: Draft(text.replace("h i", "H I")))) == [
        *sources[:2],
        'f g<em startRef="m"/> H I',
    ]


def test_codes_that_may_not_be_reordered_stay_round_their_words(system, tmp_path):
    source = 'The <pc id="1" canReorder="firstNo">red</pc> <pc id="2" canReorder="no">car</pc>'
    path = write(tmp_path / "a.xlf", [XLIFF_2.format(f"<unit><segment><source>{source}</source></segment></unit>")])
    assert system.translate(["The <g1>red</g1> <g2>car</g2>"]) == ["La <g2>voiture</g2> <g1>rouge</g1>"]
    smt.translate_file(system, path, tmp_path / "b.xlf")
    codes = ElementTree.parse(tmp_path / "b.xlf").findall(".//{*}target/{*}pc")
    assert [(code.get("id"), code.text) for code in codes] == [("1", "rouge"), ("2", "voiture")]


@pytest.mark.parametrize("name", TO_FILL)
@settings(max_examples=20)
@given(
    draft=st.lists(st.sampled_from([*"\"',;\t=-<&\\ é\0\4\x1f\u2028a", "draft: ", "{ph1}"]), min_size=1).map("".join)
)
def test_no_draft_is_read_as_anything_else(name, draft, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(filled(TO_FILL[name], path.suffix, lambda _: Draft(draft), ("en", "fr")).encode())
    assert list(smt.read_bitext(path)) == [(source, "") for source in SOURCES]


@pytest.mark.parametrize("output", ["a.xlsx", "a.html", "a.docx", "a.tsv"])
def test_a_name_that_promises_another_format_is_refused(output, model, cli):
    for source in (write("in.txt", SOURCES), write("in.csv", [TO_FILL["a.csv"]])):
        assert "the name says" in cli(f"translate -m {model} -i {source} -o {output}", fails=True).err
    cause = "takes no --nbest" if output == "a.html" else "the name says"
    assert cause in cli(f"translate -m {model} --nbest 2 -o {output}", DOG[0], fails=True).err


@pytest.mark.parametrize(
    ("name", "text", "converter"),
    [
        ("a.properties", "file=Open the file", "prop2po"),
        ("a.json", '{"file": "Open the file"}', "json2po"),
        ("a.json", '["Open the file", "Close"]', "json2po"),
        ("strings.xml", '<resources><string name="file">Open the file</string></resources>', "android2po"),
    ],
)
def test_keys_are_never_translated(name, text, converter, model, cli):
    write(name, [text])
    for output in ("", f"-o out-{name}"):
        assert converter in cli(f"translate -m {model} -i {name} {output}", fails=True).err


def test_a_file_in_another_language_than_the_systems_is_refused(model, cli):
    write("a.po", ['msgid ""', 'msgstr "Language: de\\n"', 'msgid "dog"', 'msgstr "Hund"', TO_FILL["a.po"]])
    assert "is in de, not fr" in cli(f"translate -m {model} -i a.po -o b.po", fails=True).err
    assert "into fr, not de" in cli(f"translate -m {model} -i a.po -o b.po --tgt-lang de", fails=True).err
    assert "is in de, not fr" in cli(f"update -m {model} -i a.po -o new.pt", fails=True).err


def test_an_update_takes_the_systems_languages_from_a_memory_of_three(model, cli):
    texts = {"de": "Der Hund schläft.", "fr": CORRECTED, "en": DOG[0]}
    unit = "".join(f'<tuv xml:lang="{tag}"><seg>{text}</seg></tuv>' for tag, text in texts.items())
    write("a.tmx", [TMX.format(f"<tu>{unit}</tu>").replace('srclang="en"', 'srclang="de"')])
    cli(f"update -m {model} -i a.tmx -o new.pt")
    assert cli("translate -m new.pt", DOG[0]).lines == [CORRECTED]


def test_a_new_column_does_not_take_the_title_of_the_keys():
    assert filled("id,en\n1,a b\n", ".csv", Draft, ("en", "id")) == "id,en,tgt (id),draft of tgt (id)\n1,a b,a b,a b\n"


@pytest.mark.parametrize("format", ["tsv", "csv"])
def test_a_formula_is_guarded_wherever_a_person_may_open_it(format, system, tmp_path):
    formula = "=SUM(A1)"
    ((best,),) = system.nbest([DOG[0]])
    paths = [tmp_path / f"{name}.{format}" for name in ("filled", "review", "glossary")]
    paths[0].write_text(filled("en\tfr\nsum\t\n", f".{format}", lambda _: Draft(formula)))
    write_review(paths[1], [smt.FilledGap("a.po", 1, "sum", replace(best, text=formula))])
    smt.Glossary([smt.Entry("sum", formula, 0.5, 1, ())]).save(paths[2])
    for path in paths:
        assert path.read_text().count(formula) == path.read_text().count(f"'{formula}")
        assert [pair.texts for pair in smt.read_bitext(path).pairs()] == [("sum", formula)]
