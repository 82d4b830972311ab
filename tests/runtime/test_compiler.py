import importlib
import sys

import pytest

FILES = {
    "__init__": "",
    "numbers": "STEP = 1\nUNUSED = 0\n",
    "work": "from collections import namedtuple\nWork = namedtuple('Work', 'wanted other')\n",
    "steps": (
        "from stamped import numbers\n"
        "from torch_smt.runtime.compiler import inner\n"
        "@inner\n"
        "def raised(x):\n"
        "    return x + numbers.STEP\n"
        "@inner\n"
        "def unrelated(x):\n"
        "    return -x\n"
    ),
    "kernels": (
        "from stamped.steps import raised\n"
        "from torch_smt.runtime.compiler import kernel\n"
        "@kernel\n"
        "def doubled(work):\n"
        "    return 2 * raised(work.wanted)\n"
    ),
}


def forget_the_package():
    for name in [name for name in sys.modules if name.startswith("stamped")]:
        del sys.modules[name]


def run_anew():
    """Returns the kernel's result as a new process would get it, and whether the kernel came from the cache."""
    forget_the_package()
    doubled = importlib.import_module("stamped.kernels").doubled
    result = doubled(importlib.import_module("stamped.work").Work(wanted=10, other=500))
    return result, bool(doubled.stats.cache_hits)


@pytest.mark.parametrize(
    ("file", "old", "new", "result", "is_cached"),
    [
        ("numbers", "STEP = 1", "STEP = 5", 30, False),
        ("steps", "x + numbers", "x - numbers", 18, False),
        ("work", "wanted other", "other wanted", 22, False),
        ("numbers", "UNUSED = 0", "UNUSED = 7", 22, True),
        ("steps", "return -x", "return 3 * x", 22, True),
    ],
)
def test_a_kernel_is_compiled_again_only_if_what_it_uses_changes(
    file, old, new, result, is_cached, tmp_path, monkeypatch, request
):
    package = tmp_path / "stamped"
    package.mkdir()
    for name, code in FILES.items():
        (package / f"{name}.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    request.addfinalizer(forget_the_package)
    assert run_anew() == (22, False)
    (package / f"{file}.py").write_text(FILES[file].replace(old, new))
    assert run_anew() == (result, is_cached)
