from collections import Counter
from xml.etree import ElementTree

import pytest
from hypothesis import given, strategies as st

from torch_smt.server.html_passages import html_passage
from torch_smt.server.passages import cut_into_pieces

WORDING = st.sampled_from(
    ["le chat ", "noir", " dort. ", "Il a un chien blanc", " &amp; ", "&lt;b&gt;", "&lt;/i&gt; ", "{ph1}", "\n", "%s"]
)
ELEMENTS = st.sampled_from(["b", "i", "p", "code", "x-y", 'a href="?a=1&amp;b=>"', 'span translate="no"'])
FRAGMENTS = st.recursive(
    WORDING | st.sampled_from(["<br/>", "<!-- le chat -->"]),
    lambda inner: st.builds(
        lambda tag, parts: f"<{tag}>{''.join(parts)}</{tag.split()[0]}>", ELEMENTS, st.lists(inner)
    ),
    max_leaves=12,
)


def elements(page):
    """Returns each element with its attributes and its parent, as an XML parser reads them."""
    root = ElementTree.fromstring(page)
    return Counter((parent.tag, child.tag, str(child.attrib)) for parent in root.iter() for child in parent)


@given(st.lists(FRAGMENTS, min_size=1, max_size=5))
def test_a_translated_page_has_the_same_elements(system, fragments):
    page = f"<div>{''.join(fragments)}</div>"
    passage = html_passage(page)
    assert elements(passage.joined(system.translate(passage.pieces))) == elements(page)

    # Whatever the memory might give, it adds no element and loses none.
    for wording in ("<script>x</script> &", "</b><b><i>", ""):
        assert elements(passage.joined([wording + piece[5:] for piece in passage.pieces])) == elements(page)


@pytest.mark.parametrize(
    ("page", "wanted"),
    [
        ("<p>\n  Le <b>chien</b>\n  dort.\n</p>", "<p>\n  The <b>dog</b> is sleeping.\n</p>"),
        ("<LI class=a>Le b&eacute;b&#233; dort.<li>Le chat", "<LI class=a>The baby is sleeping.<li>The cat"),
        ("Le <a title='a < b'>chien</a> dort.", "The <a title='a < b'>dog</a> is sleeping."),
        ("<b>Le chien</b> &lt;b&gt;", "<b>The dog</b> &lt;b&gt;"),
        ("Le chat <code>le <i>chat</i></code>", "The cat <code>le <i>chat</i></code>"),
        ("<script>a<b; 'le chat'</script>Le chat", "<script>a<b; 'le chat'</script>The cat"),
        ('<p class="a notranslate"><p>le</p> chat</p>Le chat', '<p class="a notranslate"><p>le</p> chat</p>The cat'),
        ('Le chat <a href="le chat', 'The cat <a href="le chat'),
    ],
)
def test_html(client, page, wanted):
    assert client.translate(page, format="html") == wanted


def test_a_long_text_is_cut_between_its_sentences_and_never_in_a_tag():
    sentence = 'Le <a title="Un. Deux">chien</a> dort dans la cuisine. '
    pieces = cut_into_pieces(sentence * 400)
    assert len(pieces) == 5
    assert all(piece == sentence * (len(piece) // len(sentence)) for piece in pieces)
    assert list(map(len, cut_into_pieces("a" * 12_000))) == [5000, 5000, 2000]


def test_a_long_text_is_translated_as_a_whole_one_would_be(client, system):
    text = "Le chien dort. Les enfants jouent dans la rue.\n" * 120
    assert [client.translate(text)] == system.translate([text])
