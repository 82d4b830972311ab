import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

import torch_smt as smt
from tests.helpers import tokenized_sample, write, write_bars

SCRIPT = "</script><script>window.ran=1</script><img/src=x/onerror=window.ran=1>"
ODD = [(f"{SCRIPT} chat", f"{SCRIPT} cat"), ("고양이 dort", "החתול ישן"), ("", "empty"), ("a " * 300, "b " * 300)]
PAIRS = smt.Bitext.of([*ODD, *tokenized_sample("test")])
CORPUS = smt.Bitext.of([*tokenized_sample(), *ODD[:2] * 5])


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs the extra browser")
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("needs Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program, args=["--disable-quic", "--disable-background-networking"]
        )


@pytest.fixture
def opened(browser):
    """Opens a file offline, and in the end checks that it ran no text, logged no error and asked for nothing else."""
    page, problems = browser.new_context(offline=True).new_page(), []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))

    def go(path):
        page.goto(Path(path).resolve().as_uri())
        return page

    yield go
    assert page.evaluate("window.ran") is None and not problems
    page.context.close()


@pytest.mark.slow
def test_search_paging_and_odd_text_in_chromium(opened, cli):
    smt.train(CORPUS, model="word", pretokenized=True).save("m.pt")
    write_bars("pairs", PAIRS)
    write("gold", ["0-0 1?1", "0-0"])
    write("a", smt.sample_bitext().src[:80])
    write("b", [SCRIPT, *smt.sample_bitext().tgt[5:80]])
    cli("report -m m.pt pairs --gold gold --documents a b -o r.html")
    page = opened("r.html")
    titles = ["Training", "Lexicon", "Word order", "Alignments", "Translations", "Sentence alignment"]
    assert page.locator("h2").all_inner_texts() == titles
    words, first = page.locator("#words h3 bdi"), page.locator("#words").inner_text()
    page.locator("#lexicon button", has_text="Next").click()
    assert page.locator("#words").inner_text() != first and "9–16" in page.locator("#lexicon .pager").inner_text()
    for query, word in (
        ("DOG", "dog"),
        ("musee", "musée"),
        ("고양이", "고양이"),
        ("החתול", "החתול"),
        ("</script>", SCRIPT),
    ):
        page.fill("#search", query)
        assert words.first.inner_text() == word
    page.fill("#search", "dog")
    assert "chien" in page.locator("#words article").first.inner_text() and page.locator("#words .fertility").count()
    page.fill("#search", "no such word")
    assert words.count() == 0
    shown = page.locator("#alignments article:visible")
    assert shown.count() == 4 and SCRIPT in shown.first.inner_text() and "החתול ישן" in shown.nth(1).inner_text()
    assert shown.first.locator("[stroke-dasharray]").count() == 1 and "Too long" in shown.nth(3).inner_text()
    page.locator("#alignments button", has_text="Next").click()
    assert shown.first.locator("h3").inner_text() == "5" and shown.first.locator("circle").count() > 2
    assert "fertility" in page.locator("#translations article").first.inner_text()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["phrase", "locution", "word", "aligner", "phrase aligner"])
def test_every_kind_of_model_gets_a_page(kind, device, tmp_path):
    if kind.endswith("aligner"):
        model = smt.Aligner(device=device) if kind == "aligner" else smt.PhraseAligner(pretokenized=True, device=device)
        model.train(CORPUS)
    else:
        model = smt.train(CORPUS, model=kind, settings=smt.TrainSettings(tuning_rounds=0), device=device)
    smt.write_report(tmp_path / "r.html", model, PAIRS)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert '["chien","src",[["dog",' in page and page.count("<script") == 2 and page.count("<circle") > 40
    assert ('id="translations"' in page) != kind.endswith("aligner")


def test_a_translations_phrases_hold_all_its_words(phrase_system):
    from torch_smt.report.sections import _unbroken_phrases

    for (found,) in phrase_system.nbest([*smt.sample_bitext("test").src, "Le chat dort. " * 40]):
        phrases = _unbroken_phrases(found)
        assert [token for _, tgt in phrases for token in tgt] == found.tokens
        assert sorted(token for src, _ in phrases for token in src) == sorted(found.src_tokens)


def test_an_alignment_draws_itself(tmp_path):
    for aligner in (smt.Aligner(), smt.PhraseAligner(pretokenized=True)):
        pair = aligner.train(CORPUS)[-2]
        pair.save_svg(tmp_path / "a.svg")
        assert (tmp_path / "a.svg").read_text("utf-8") == pair._repr_svg_()
        picture = ElementTree.parse(tmp_path / "a.svg")
        assert [text.text for text in picture.findall(".//{*}text")][1::2] == ["chat", "cat"]
        assert len(picture.findall(".//{*}circle")) == len(pair.links) > 0


def test_what_cannot_be_shown_is_refused(cli, word_system):
    word_system.save("m.pt")
    write("pairs", ["a ||| b"])
    write("gold", ["0-0 4-4"])
    assert (
        "pair 1: the gold link 4-4 is outside" in cli("report -m m.pt -i pairs --gold gold -o r.html", fails=True).err
    )
    assert "give a model" in cli("report pairs", fails=True).err and not Path("r.html").exists()


def test_the_page_of_check_marks_the_doubtful_words_and_runs_no_text(opened, cli):
    markup = "<img src=x onerror=window.ran=1>"
    write("a", [f"Pay 150 euros to {markup}", "Pay 20 euros."])
    write("b", [f"Zahle 180 Euro an {markup}", "Zahle 20 Euro."])
    cli("check --src a --tgt b -o doubts.html")
    page = opened("doubts.html")
    assert page.locator("article").count() == 1
    assert page.locator("dd mark").all_inner_texts() == ["150", "180"]
    assert page.locator("dd").first.inner_text().endswith(markup)
    assert page.locator(".phrases mark").all_inner_texts() == ["150"]
    assert page.locator(".reasons li").first.inner_text() == 'The translation lacks the number "150".'


@pytest.mark.slow
def test_the_concordance_page_in_chromium(opened, cli):
    write_bars("pairs", [*CORPUS, ("un chat", "a kitten"), ("mon chat", "my kitten")])
    write("queries", ["chat", SCRIPT, "החתול", "zèbre"])
    cli("concordance -i pairs --pretokenized --queries queries --examples 99 -o found.html")
    page = opened("found.html")
    assert page.locator("h3").all_inner_texts() == ["chat", SCRIPT, "החתול", "zèbre"]
    first, second = (page.locator("article").first.locator("details").nth(number) for number in (0, 1))
    assert first.locator(".hit").first.locator("mark").all_inner_texts() == ["chat", "cat"]
    assert f"{SCRIPT} chat" in first.inner_text()
    assert not second.locator("mark").first.is_visible()
    second.locator("summary").click()
    assert second.locator("mark").all_inner_texts() == ["chat", "kitten"] * 2
    assert page.get_by_text("החתול ישן").first.evaluate("cell => getComputedStyle(cell).direction") == "rtl"
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
