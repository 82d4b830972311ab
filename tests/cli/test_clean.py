import json
import random
from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import INPUTS, write, write_bars


def noisy_corpus():
    rng = random.Random(0)
    lines = [rng.sample(range(200), 8) for _ in range(800)]
    pairs = [(" ".join(f"f{n}a" for n in line), " ".join(f"e{n + 300}b" for n in line)) for line in lines]
    pairs[10], pairs[20], pairs[30] = ("f1a", ""), (pairs[5][0] + " ", pairs[5][1]), (pairs[30][0] * 6, pairs[30][1])
    pairs[40], pairs[50] = (pairs[40][0], pairs[50][1]), (pairs[50][0], pairs[40][1])
    return pairs


PAIRS = noisy_corpus()
BAD = {10: "empty side", 20: "duplicate", 30: "length ratio", 40: "low score", 50: "low score"}
KEPT = [pair for row, pair in enumerate(PAIRS) if row not in BAD]


@pytest.mark.slow
def test_each_kind_of_bad_pair_is_found(device):
    assert smt.find_bad_pairs(PAIRS, device=device) == BAD
    assert smt.find_bad_pairs([]) == {}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out", "out.tsv", "out.csv.gz", "out.jsonl", "out.tmx"])
def test_the_rest_is_written_and_the_reasons_given(name, cli):
    write_bars("pairs", PAIRS)
    log = cli(f"clean -i pairs --pretokenized --src-lang fr --tgt-lang en -o {name} --dropped why").err
    assert "kept 795 of 800 pairs; low score: 2" in log
    assert list(smt.read_bitext(name)) == KEPT
    assert [line.split("\t")[:2] for line in smt.read_lines("why")] == [[str(row + 1), why] for row, why in BAD.items()]


def test_two_files_stay_in_step_and_bars_in_text_are_not_misread(cli):
    write("a", ["x ||| y", "z", "z"])
    write("b", ["u v w", "w", "w"])
    assert "another --format" in cli("clean --src a --tgt b -o out", fails=True).err
    cli("clean --src a --tgt b --out-src c --out-tgt d")
    assert list(smt.read_bitext("c", "d")) == [("x ||| y", "u v w"), ("z", "w")]


@pytest.mark.slow
def test_short_rare_pairs_and_names_stay_and_copies_go():
    short = [(f"g{n}", f"h{n}x h{n}y") for n in range(20)]
    copies = [("GNU Emacs", "GNU Emacs"), ("%.1f GB / s", "%.1f GB / s"), ("Open the door.", "open the door.")]
    assert smt.find_bad_pairs([*KEPT, *short, *copies]) == {len(KEPT) + 22: "copy"}


@pytest.mark.slow
def test_a_short_pair_never_goes_for_its_score():
    crossed = [("f1a", "e305b"), ("f2a f3a", "e350b e351b")]
    assert smt.find_bad_pairs([*KEPT, *crossed], smt.CleanSettings(min_score=-0.01)).keys().isdisjoint({795, 796})


def unit(*texts):
    variants = (
        f'<tuv xml:lang="{tag}"><seg>{text}</seg></tuv>' for tag, text in zip(("en", "fr", "de"), texts) if text
    )
    return f"\n<tu>{''.join(variants)}</tu>"


def record(*texts):
    return json.dumps({tag: text for tag, text in zip(("en", "fr", "de"), texts) if text is not None})


# Each file is a list of parts. A pair (before, after) is a part that cleaning changes.
OWN_FORMATS = {
    "a.tmx": [
        "<tmx><body>",
        unit("Yes", "Oui", "Ja"),
        unit("No", "", "Nein"),
        (unit("Yes", "Oui", "Doch"), unit("Yes", "", "Doch")),
        (unit("Yes", "Oui"), ""),
        "\n</body></tmx>",
    ],
    "a.po": [
        '# kept\nmsgid "a"\nmsgstr "b"\n\n',
        ('# gone\nmsgid "Open the door"\nmsgstr "Open the door"\n\n', ""),
        '#, fuzzy\nmsgid "Shut the door"\nmsgstr "Shut the door"\n\nmsgid "c"\nmsgstr ""\n\n',
        '#~ msgid "d"\n#~ msgstr "e"\n',
    ],
    "a.csv": [
        'My strings\r\n\r\nid;en;fr;de;note\r\n1;Yes;Oui;Ja;"a\nb"\r\n2;No;;;c\r\n\r\n',
        ('3;Yes;Oui;;"d\ne"\r\n', ""),
        ("4;Yes;Oui;Doch;\r\n", "4;Yes;;Doch;\r\n"),
    ],
    "a.jsonl": [
        record("Yes", "Oui", "Ja") + "\n",
        (record("Yes", "Oui") + "\n", ""),
        (record("Yes", "Oui", "Doch"), record("Yes", "", "Doch")),
    ],
    "a.json": [
        "[",
        (record("Open the door", "Open the door") + ", ", ""),
        record("Yes", "Oui"),
        (", " + record("Yes", "Oui"), ""),
        ", " + record("No", ""),
        (", " + record("Yes", "Oui"), ""),
        "]",
    ],
    "a.xlf": [
        '<xliff version="1.2"><file source-language="en" target-language="fr"><body>',
        '<trans-unit id="1"><source>a<x id="1"/></source><target>b<x id="1"/></target><note>c</note></trans-unit>',
        ('<trans-unit id="2"><source>Open the door</source><target>Open the door</target></trans-unit>', ""),
        '<trans-unit id="3"><source>d</source></trans-unit></body></file></xliff>',
    ],
}


@pytest.mark.parametrize("name", OWN_FORMATS)
def test_in_its_own_format_a_file_loses_only_the_pairs_that_were_judged_bad(name, cli):
    before, after = (
        "".join(part if isinstance(part, str) else part[side] for part in OWN_FORMATS[name]) for side in (0, 1)
    )
    for text in (before, after):
        Path(name).write_bytes(text.encode())
        cli(f"clean -i {name} -o out-{name} --src-lang en --tgt-lang fr")
        assert Path(f"out-{name}").read_bytes().decode() == after


def test_a_draft_stays_a_draft_in_another_format_or_is_dropped(cli):
    cli(f"clean -i {INPUTS / 'draft-marked-on-unit.fr-en.tmx'} -o a.xlf")
    assert [pair.standing for pair in smt.read_bitext("a.xlf").pairs()] == [smt.Standing.DRAFT] * 2
    assert "draft: 2" in cli("clean -i a.xlf -o a.txt").err
    assert smt.read_lines("a.txt") == []
    assert "cannot write xlsx" in cli("clean -i a.xlf -o a.xlsx", fails=True).err
