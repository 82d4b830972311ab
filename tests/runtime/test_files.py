import gzip
import os
import stat
import sys
from types import SimpleNamespace

import pytest

from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.files import atomic_output, check_outputs


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_output(tmp_path / "out") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_folders_are_made_and_the_suffix_compresses(tmp_path):
    with atomic_output(tmp_path / "new" / "out.gz") as stream:
        stream.write(b"text")
    assert gzip.decompress((tmp_path / "new" / "out.gz").read_bytes()) == b"text"


def test_an_input_is_not_overwritten_under_another_name(tmp_path):
    (tmp_path / "in").write_text("x")
    (tmp_path / "link").symlink_to(tmp_path / "in")
    with pytest.raises(SmtError, match="over an input"):
        check_outputs([tmp_path / "link"], [tmp_path / "in"])


@pytest.mark.parametrize(("inode", "is_refused"), [(0, False), (7, True)], ids=["as on Windows", "one pipe"])
def test_pipes_are_only_the_same_if_the_system_numbers_them(inode, is_refused, monkeypatch):
    pipe = os.stat_result((stat.S_IFIFO, inode, *[0] * 8))
    with monkeypatch.context() as patch:
        for name in ("stdin", "stdout", "stderr"):
            patch.setattr(sys, name, SimpleNamespace(fileno=lambda: 0))
        patch.setattr(os, "fstat", lambda _: pipe)
        try:
            check_outputs(["-"], ["-"])
            was_refused = False
        except SmtError:
            was_refused = True
    assert was_refused == is_refused
