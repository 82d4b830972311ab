import gzip
import re
import subprocess
import sys

import pytest

from tests.helpers import ROOT, write

NAMES = {"Beijing": "北京", "Shanghai": "上海", "Hangzhou": "杭州"}
WORDS = {"big": "很大", "old": "古老", "far": "遥远", "cold": "寒冷", "rich": "富裕"}
PAIRS = [(f"{word} {name}", f"{WORDS[word]} {NAMES[name]}") for name in NAMES for word in WORDS]


def tiny_files():
    files = {}
    for chapter in range(6):
        files[f"sentences/mac/dev{chapter}.en"] = [src for src, _ in PAIRS]
        files[f"sentences/mac/dev{chapter}.zh"] = [tgt.replace(" ", "") for _, tgt in PAIRS]
        files[f"sentences/mac/dev{chapter}.gold"] = [f"[{line}]:[{line}]" for line in range(len(PAIRS))]
    sets = {f"xlwa-{language}": PAIRS for language in ("es", "hu", "it", "ru")}
    sets["tsinghua-zh"] = [(tgt, src.lower()) for src, tgt in PAIRS]
    for name, pairs in sets.items():
        files[f"align/{name}/cased.txt.gz"] = [f"{src} ||| {tgt}" for src, tgt in pairs]
        files[f"align/{name}/dev.gold"] = files[f"align/{name}/test.gold"] = ["0-0 1-1"] * 7
    for language in ("ja", "de", "vi"):
        files[f"terms/{language}/corpus.en.gz"] = [src for src, _ in PAIRS]
        files[f"terms/{language}/corpus.{language}.gz"] = [tgt for _, tgt in PAIRS]
        files[f"terms/{language}/gold.tsv"] = [f"{word}\t{chinese}" for word, chinese in WORDS.items()]
    return files


@pytest.mark.slow
def test_the_benchmark_fits_the_weights_and_finds_plain_names(tmp_path):
    for name, lines in tiny_files().items():
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        write(path, lines)
        if path.suffix == ".gz":
            path.write_bytes(gzip.compress(path.read_bytes()))
    command = [sys.executable, ROOT / "scripts" / "measure_projection.py", tmp_path, "--fit"]
    printed = subprocess.check_output(command, text=True)
    assert float(re.search(r'"links from inside": \((\S+),', printed)[1]) > 0
    assert re.search(r"(?m)^zh without spaces, names +3 +\S+ +100.0", printed)
