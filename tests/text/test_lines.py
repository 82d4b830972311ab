import bz2
import gzip
import lzma

import pytest

import torch_smt as smt
from torch_smt.text.lines import MAX_LINE_CHARACTERS

LINES = ["le café", "", "고양이 ☕", "fin"]
TEXT = "\n".join(LINES) + "\n"


def read(tmp_path, data, encoding=None):
    (tmp_path / "text").write_bytes(data)
    return smt.read_lines(tmp_path / "text", encoding)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_saved_variants_read_as_the_clean_file(tmp_path, pack, encoding):
    for text in (TEXT, TEXT[:-1], TEXT.replace("\n", "\r\n"), TEXT.replace("\n", "\r")):
        assert read(tmp_path, pack(text.encode(encoding))) == LINES


@pytest.mark.parametrize("inner", ["\r", "\u2028", "\x85", "\f"])
def test_other_breaks_stay_inside_their_line(tmp_path, inner):
    assert read(tmp_path, f"a{inner}b\nc\n".encode()) == [f"a{inner}b", "c"]


def test_line_ends_and_letters_survive_block_borders(tmp_path):
    lines = ["é" * (number % 7) for number in range(200_000)]
    assert read(tmp_path, "\r\n".join([*lines, ""]).encode()) == lines


@pytest.mark.parametrize(("word", "encoding"), [("café noir", "latin-1"), ("고양이", "cp949")])
def test_legacy_encodings_need_the_flag(tmp_path, word, encoding):
    data = f"one\n{word}\n".encode(encoding)
    with pytest.raises(smt.SmtError, match=r"line 2: .*--encoding"):
        read(tmp_path, data)
    assert read(tmp_path, data, encoding) == ["one", word]


def test_limits_and_damage_are_named(tmp_path):
    assert len(read(tmp_path, b"a\n" + b"x" * MAX_LINE_CHARACTERS + b"\n")) == 2
    with pytest.raises(smt.SmtError, match="line 2: longer than"):
        read(tmp_path, b"a\n" + b"x" * (MAX_LINE_CHARACTERS + 1) + b"\n")
    with pytest.raises(smt.SmtError, match="cut short"):
        read(tmp_path, gzip.compress(TEXT.encode())[:-9])
