import random
import textwrap

import pytest
from hypothesis import given, settings, strategies as st

import torch_smt as smt
from torch_smt.text.wrapping import is_wrapped

STORY = [
    "The committee examined the environmental impact of the reservoir on the villages below it.",
    "It found that the water had improved, and that the fish had returned to the lower river.",
    "A well-known engineer doubted this.",
    "The environmental study will therefore be repeated in a few years, when the second dam is finished.",
    "Until then the well-known rules stay in force, and nobody may fish between the two bridges.",
    "The villages have agreed to pay for a warden, whom the committee will choose in the spring.",
]


def sentences(lines, language=None):
    return [line for line in smt.split_sentences(lines, language) if line]


@pytest.mark.parametrize(
    ("language", "space", "expected"),
    [
        (None, " ", ["ዛሬ ዝናብ ዘነበ፡፡", "ልጆቹ ቤት ናቸው።", "ነገ እመጣለሁ::", "ደህና ነህ፧", "አዎ"]),
        (None, " ", ["ថ្ងៃនេះមានភ្លៀង។", "ក្មេងៗនៅផ្ទះ៕", "ខ្ញុំទៅផ្សារ។"]),
        (None, " ", ["आज बारिश हुई।", "बच्चे घर पर हैं॥", "یہ گھر ہے۔", "ᐊᓂᐣ᙮", "ᱟᱢ ᱫᱚ᱾", "ꕉ ꕮ꘎", "Yes‼", "No."]),
        ("el", " ", ["Τι κάνεις;", "Είμαι καλά."]),
        ("zh", "", ["他说：“走吧。”", "好！", "我们……走吗?", "价格是3．5元。"]),
        ("ja", "", ["「はい。」と彼は言った。", "それだけだ。"]),
        (None, " ", ["Sie wohnt im 3. Stock.", "Heute beginnt die 25. Sitzung des Rates.", "Sie dauert lange."]),
        ("de", " ", ["Das steht auf Seite 12.", "Danach kam der 100. Geburtstag, z. B. im Mai."]),
        ("en", " ", ["He counted to 25.", "Nobody came."]),
        (None, " ", ["It lasts approx. two hours, i.e. long.", "Ask Dr. J. Smith.", "Come with me.", "Then go."]),
        (None, " ", ["Er verließ den Raum.", "‚Wir kommen wieder‘, sagte sie.", "„Gut.“", "»Wann?«", "Nie."]),
        ("fr", " ", ["Il sort.", "« Qui est là ? »", "Personne."]),
        ("es", " ", ["Vino.", "¿Quién es?", "¡Nadie!"]),
        (None, " ", ["It is old.[3]", "It is big (so they say. Others do not) and grey.", "See example.org now."]),
        (None, " ", ["it is late .", "we go home ."]),
    ],
)
def test_sentences_end_where_a_reader_would_end_them(language, space, expected):
    assert smt.split_sentences([space.join(expected)], language) == expected


def test_abbreviations_are_learned_from_the_text():
    alone = "Kyk na afd. 4 van die wet."
    assert len(sentences([alone])) == 2
    text = [
        alone,
        "Dit staan in afd. 7 en afd. 9 ook.",
        "Ons vra Kmdt. Botha en Kmdt. Nel.",
        "Ek ken Botha en Nel goed.",
    ]
    assert sentences([" ".join(text)]) == text


def test_a_short_name_that_ends_two_sentences_is_no_abbreviation():
    text = ["I met Anna.", "She smiled.", "Everyone likes Anna.", "Nobody knows why."]
    assert sentences([" ".join(text)]) == text


def test_each_heading_and_item_is_a_line():
    items = [
        "Cleaning",
        "Then do this:",
        "1. Open the lid",
        "2. Remove the filter",
        "a) gently",
        "- a kettle",
        "• a lid",
    ]
    assert sentences(items) == items
    wrapped = ["Do this:", "1. Open the lid of the kettle and take", "   the filter out.", "2. Rinse it."]
    assert sentences(wrapped)[1] == "1. Open the lid of the kettle and take the filter out."


def test_an_ordinal_at_the_start_of_a_wrapped_line_is_no_item():
    lines = ["Die lange Sitzung des Rates begann am", "3. Oktober und dauerte bis weit in die", "Nacht hinein."]
    assert sentences(lines, "de") == [" ".join(lines)]


def test_lines_without_punctuation_are_not_fused():
    thai = ["วันนี้อากาศดีมาก", "พรุ่งนี้ฝนอาจจะตก", "ร้านอาหารเปิดเวลาเก้าโมงเช้า", "ฉันชอบอ่านหนังสือก่อนนอน"]
    assert sentences(thai) == thai
    assert sentences([" ".join(thai)]) == thai
    of_like_length = [thai[2], thai[3] + "มาก", thai[2][:-1], thai[0]]
    assert sentences(of_like_length) == of_like_length
    labels = ["The weather is good today", "It may well rain tomorrow", "The restaurant opens soon", "Do you like it?"]
    assert sentences(labels) == labels


@pytest.mark.parametrize(
    "edge",
    [
        ["", "{}", "", "Annual Report", ""],
        ["- {} -"],
        ["", "Page {} of 9", ""],
        ["\fAnnual Report        {}", ""],
        ["{}", "\fAnnual Report"],
    ],
)
def test_page_numbers_and_running_heads_are_left_out(edge):
    lines = []
    for number, line in enumerate(textwrap.wrap(" ".join(STORY), 45, break_on_hyphens=False), 1):
        lines += [line, *(part.format(number // 4) for part in edge if number % 4 == 0)]
    assert sentences(lines) == STORY
    assert is_wrapped(lines)


def test_a_number_or_a_refrain_that_is_text_stays():
    lines = ["It was built in", "1990", "by the town.", "", "Chorus", "", "We sing.", "", "Chorus", "", "We dance."]
    assert " ".join(sentences(lines)).split() == " ".join(lines).split()


def test_the_text_shows_which_hyphens_belong_to_their_words():
    lines = [
        "The environmental study of the well-known reser-",
        "voir found little environ-",
        "mental harm, as a well-",
        "known expert had told the Anglo-",
        "Irish board of pre- and post-war dams, in pre-",
        "and post-flood years.",
    ]
    assert sentences(lines) == [
        "The environmental study of the well-known reservoir found little environmental harm, as a well-known expert "
        "had told the Anglo-Irish board of pre- and post-war dams, in pre- and post-flood years."
    ]


@pytest.mark.parametrize("width", [30, 50, 72])
def test_wrapped_text_is_seen_and_joined(width):
    lines = [*textwrap.wrap(" ".join(STORY[:3]), width), "", *textwrap.wrap(" ".join(STORY[3:]), width)]
    assert is_wrapped(lines)
    assert smt.split_sentences(lines) == [*STORY[:3], "", *STORY[3:]]


def test_wrapped_chinese_is_joined_with_no_spaces():
    text = [
        "委员会调查了水库对下游村庄的影响。",
        "他们说：“水质已经改善，鱼也回来了。”",
        "几年以后还要再调查一次。",
    ] * 3
    lines = textwrap.wrap("".join(text), 20)
    assert is_wrapped(lines)
    assert sentences(lines) == text


VERSE = [
    "The river runs below the quiet town and",
    "Carries the light of evening to the sea.",
    "The children leave the bridge and wander",
    "Home through the fields of barley and of",
    "Rye. And the bells are ringing out again",
    "For all who walk beside the water there.",
]
CLAUSES = [
    "el río corre bajo el pueblo quieto,",
    "y lleva luz de tarde hacia la mar;",
    "los niños dejan solo el viejo puente,",
    "y vuelven por el campo a descansar.",
]


@pytest.mark.parametrize(
    "lines",
    [
        STORY,
        [line.rstrip(".") for line in STORY],
        [line.lower().replace(".", " .") for line in STORY],
        [line.lower().rstrip(".") for line in STORY] * 3,
        VERSE,
        ["Mira.", *CLAUSES * 3],
        ["无法打开这个文件", "无法保存这个文件", "无法删除这个目录", "文件已经存在。要覆盖吗"] * 3,
    ],
)
def test_sentences_verses_and_labels_are_not_taken_for_wrapped(lines):
    assert not is_wrapped(lines)


def test_real_corpora_are_taken_for_wrapped_only_once_they_are(shared_data):
    chance = random.Random(0)
    for name in [
        "sentences/textberg/dev.de",
        "sentences/textberg/dev.fr",
        "sentences/mac/dev0.zh",
        "raw/korean/ntrex.ko",
    ]:
        lines = smt.read_lines(shared_data / name)[:200]
        assert not any(is_wrapped(lines[start : start + 20]) for start in range(0, 200, 20))
        assert is_wrapped(textwrap.wrap(("" if name.endswith("zh") else " ").join(lines), chance.randrange(40, 80)))


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.text('aB .!?"“”(),。字…:\f', max_size=20), max_size=6))
def test_splitting_keeps_every_letter_in_order(lines):
    def letters(texts):
        return "".join("".join(texts).split())

    lines = [f"{line}{'x' * number}" for number, line in enumerate(lines)]  # a line that recurs may be a running head
    assert letters(smt.split_sentences(lines)) == letters(lines)


def test_a_translator_ends_sentences_at_every_terminator(word_system):
    for stop in ("፡፡", "᙮", "‼"):
        assert word_system.translate([f"Le chien dort{stop} Le chat dort."])[0].count("The") == 2
