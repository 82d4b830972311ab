import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.slow


def test_the_wheel_runs_the_quickstart_outside_the_checkout(tmp_path):
    def python(*arguments):
        done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    source = tmp_path / "source"
    shutil.copytree(ROOT / "torch_smt", source / "torch_smt", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "source")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", ".", *map(str, tmp_path.glob("dist/*.whl")))
    shutil.rmtree(source)
    shutil.copy(ROOT / "recipes" / "quickstart.py", tmp_path)
    assert python("-c", "import torch_smt; print(torch_smt.__file__)").startswith(str(tmp_path.resolve()))
    assert "-> Where is the museum?" in python("quickstart.py")
    assert "dog" in python("-m", "torch_smt", "inspect", "-m", "checkpoints/quickstart-fr-en.pt", "chien")
