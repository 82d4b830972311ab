"""A program written against the last release keeps working. The fixture lists that release's names and flags."""

import inspect
import json
import re
from functools import reduce

import pytest

import torch_smt as smt
from tests.helpers import ROOT
from torch_smt.cli.main import build_parser

RELEASED = json.loads((ROOT / "tests" / "fixtures" / "released-api.json").read_text("utf-8"))


def test_released_calls_still_take_their_arguments():
    for path, (positional, keywords) in RELEASED["calls"].items():
        signature = inspect.signature(reduce(getattr, path.split("."), smt))
        assert list(signature.parameters)[: len(positional)] == positional, path
        signature.bind(*positional, **dict.fromkeys(keywords))


def test_released_fields_are_still_there():
    for name, members in RELEASED["members"].items():
        kind = getattr(smt, name)
        assert set(members) <= {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}, name


def test_released_flags_are_still_there(capsys):
    for command, flags in RELEASED["flags"].items():
        with pytest.raises(SystemExit):
            build_parser().parse_args([*command.split(), "--help"])
        assert set(flags.split()) <= set(re.findall(r"(?<![\w-])--?[\w-]+", capsys.readouterr().out)), command
