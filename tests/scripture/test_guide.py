import re
import runpy
from pathlib import Path

import pytest

from tests.helpers import ROOT
from tests.scripture.books import replace_in

pytest.importorskip("machine.corpora", reason="needs the extra usfm")


def assert_has_lines(text, shown):
    for line in shown.splitlines():
        assert re.search(f"^{re.escape(line).replace(re.escape('...'), '.*')}$", text, re.MULTILINE), (line, text)


@pytest.mark.slow
def test_the_guide_runs_and_gives_what_it_shows(cli):
    page = (ROOT / "docs" / "scripture.md").read_text("utf-8")
    printed = ""
    for block in re.finditer(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        kind, content = block.groups()
        if content.startswith("python "):
            runpy.run_path(str(ROOT / content.split()[1]), run_name="__main__")
        elif kind == "sh":
            printed = "".join(cli(line.removeprefix("torch-smt ")).err for line in content.splitlines())
        elif kind == "diff":
            name, old, new = content.splitlines()
            replace_in(name.removeprefix("--- "), old[1:], new[1:])
        elif kind == "usfm":
            name = re.findall(r"`(english/\S+)`", page[: block.start()])[-1]
            assert_has_lines(Path(name).read_text("utf-8"), content)
        else:
            assert_has_lines(printed, content)

    worst = Path("doubts.csv").read_text("utf-8").splitlines()[1]
    assert "lacks the number" in worst
    assert worst.endswith('"XXA 13:14"')
    assert '"XXB 1:3","The word ""berger"" is unknown' in Path("review.csv").read_text("utf-8")
    assert "The shepherd is in the kitchen." in Path("english/XXB.SFM").read_text("utf-8")
