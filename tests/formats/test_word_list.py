import pytest

import torch_smt as smt
from tests.helpers import write


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("d.txt", ["chat cat", "", "chien  dog"]),
        ("d.tsv", ["FR\tEN", "chat\tcat\t", "\t", "chien\t dog"]),
        ("d.txt", ["chat ||| cat", "chien|||dog"]),
        ("d.csv", ["sep=;", "Source;Target", '"chat";"cat"', ";", "chien;dog"]),
        ("d.tsv", ["chat\tcat\ta pet", "chien\tdog"]),
        ("d.csv", ["fr,en,notes", "chat,cat,a pet", "chien,dog,"]),
        ("d.CSV", ["french,english", "chat, cat", "chien,dog"]),
    ],
)
def test_the_usual_layouts_read_alike(tmp_path, name, lines):
    assert list(smt.read_word_list(write(tmp_path / name, lines))) == [("chat", "cat"), ("chien", "dog")]


def test_entries_may_hold_spaces_commas_and_quotes(tmp_path):
    path = write(tmp_path / "d", ["eh bien, oui\twell, yes", '"OK" dit-il\the said'])
    assert list(smt.read_word_list(path)) == [("eh bien, oui", "well, yes"), ('"OK" dit-il', "he said")]


def test_a_bad_row_is_named(tmp_path):
    with pytest.raises(smt.SmtError, match=r"line 2: .* found 4 column"):
        smt.read_word_list(write(tmp_path / "d", ["chat cat", "pomme de terre potato"]))
