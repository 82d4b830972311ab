"""Reading `moses.ini` as Moses does. Whatever would change its translations, and we lack, is refused."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from torch_smt.decode.settings import MAX_DISTORTION
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log
from torch_smt.text.lines import read_lines


class Counterpart(NamedTuple):
    """Our feature for one of Moses's, and the weight that it needs where Moses's has the weight 1."""

    name: str
    scale: float = 1.0


FEATURES = {
    "PhraseDictionaryMemory": Counterpart("translation"),
    "LexicalReordering": Counterpart("reordering"),
    "KENLM": Counterpart("lm"),
    "Distortion": Counterpart("jump"),
    "WordPenalty": Counterpart("words", -1.0),
    "PhrasePenalty": Counterpart("phrases"),
    "UnknownWordPenalty": Counterpart("copies", -100.0),
}
_FIXED_SECTIONS = {  # the only values that we can follow, and what any other value asks for
    "input-factors": (["0"], "factored models"),
    "output-factors": (["0"], "factored models"),
    "mapping": (["0 T 0", "T 0"], "several translation steps"),
    "search-algorithm": (["0", "1"], "hierarchical and syntax models"),
    "inputtype": (["0"], "lattices and trees as input"),
}
_SECTIONS_FOR_SPEED = re.compile(r"threads|th|v|verbose|s|stack|b|beam-threshold|cube-pruning-.*|min(phr|lexr)-memory")
_KNOWN_OPTIONS = ("name", "path", "num-features", "type", "order", "lazyken", "load", "table-limit", "tuneable")
_USUAL_TABLE_LIMIT = 20
_HIGHEST_TABLE_LIMIT = 200
_REORDERING_MODEL = "msd-bidirectional-fe"
_REMOVE_IT = "remove it to translate without it"


class _Line(NamedTuple):
    place: str  # the file and the line's number, for messages
    text: str


@dataclass
class Configuration:
    """What a `moses.ini` says. The files and the weights go by our features' names."""

    distortion_limit: int
    table_limit: int = _USUAL_TABLE_LIMIT
    files: dict[str, Path] = field(default_factory=dict)
    weights: dict[str, list[float]] = field(default_factory=dict)


def _sections(path: FilePath) -> dict[str, list[_Line]]:
    """Returns the lines under each `[name]`, without comments."""
    sections: dict[str, list[_Line]] = defaultdict(list)
    name = ""
    for number, line in enumerate(read_lines(path), 1):
        text = " ".join(line.partition("#")[0].split())
        if text.startswith("["):
            name = text[1:].partition("]")[0]
            sections.setdefault(name, [])  # a section without lines is a switch that is on
        elif text:
            sections[name].append(_Line(f"{path}, line {number}", text))
    return sections


def _options(feature: _Line) -> dict[str, str]:
    """Returns the `name=value` words that follow a feature's kind."""
    parts = (word.partition("=") for word in feature.text.split()[1:])
    return {name: value for name, _, value in parts}


def _named_file(path: FilePath, name: str) -> Path:
    """Finds a file from the configuration's own folder. Moses lets the name leave out `.gz`."""
    plain = Path(path).parent / name
    compressed = Path(f"{plain}.gz")
    return compressed if compressed.exists() and not plain.exists() else plain


def listed_files(path: FilePath) -> list[Path]:
    """Returns the tables and the language model that a configuration names."""
    features = map(_options, _sections(path)["feature"])
    return [_named_file(path, options["path"]) for options in features if "path" in options]


def _distortion_limit(path: FilePath, lines: list[_Line]) -> int:
    place, text = lines[0] if lines else _Line(str(path), "-1")
    is_number = bool(re.fullmatch(r"-?[0-9]{1,9}", text))
    require(is_number and int(text) <= MAX_DISTORTION, f"{place}: the limit must be 0 to {MAX_DISTORTION}")
    if int(text) >= 0:
        return int(text)
    log.warning(f"{place}: Moses would set no distortion limit; ours is at most {MAX_DISTORTION}")
    return MAX_DISTORTION


def _check_options(options: dict[str, str], place: str) -> None:
    model = options.get("type", _REORDERING_MODEL)
    is_supported = _REORDERING_MODEL in model and "hier" not in model
    require(is_supported, f"{place}: only {_REORDERING_MODEL} reordering is supported")
    for name, value in options.items():
        if name.endswith("factor"):
            require(value == "0", f"{place}: {name}={value}: factored models are not supported")
        else:
            require(name in _KNOWN_OPTIONS, f"{place}: the option {name[:40]} is not supported; {_REMOVE_IT}")


def _table_limit(text: str, place: str) -> int:
    require(bool(re.fullmatch("[0-9]{1,9}", text)), f"{place}: table-limit must be a number")
    is_unlimited = int(text) == 0
    return _HIGHEST_TABLE_LIMIT if is_unlimited else min(int(text), _HIGHEST_TABLE_LIMIT)


def _read_features(path: FilePath, lines: list[_Line], configuration: Configuration) -> dict[str, str]:
    """Notes the features' files and limit in the configuration, and returns each feature's kind by its name."""
    kinds: dict[str, str] = {}
    for line in lines:
        kind = line.text.split()[0]
        require(kind in FEATURES, f"{line.place}: {kind} is not supported; these are: {', '.join(FEATURES)}")
        require(kind not in kinds.values(), f"{line.place}: only one {kind} is supported")
        options = _options(line)
        _check_options(options, line.place)
        if "table-limit" in options:
            configuration.table_limit = _table_limit(options["table-limit"], line.place)
        if "path" in options:
            configuration.files[FEATURES[kind].name] = _named_file(path, options["path"])
        kinds[options.get("name", f"{kind}0")] = kind
    return kinds


def _read_weights(path: FilePath, lines: list[_Line], kinds: dict[str, str]) -> dict[str, list[float]]:
    """Returns our features' weights. A penalty that the file lacks gets 0."""
    listed = {name: [1.0] for name, kind in kinds.items() if kind == "UnknownWordPenalty"}  # Moses's own default
    for place, text in lines:
        name, _, values = map(str.strip, text.partition("="))
        try:
            listed[name] = [float(value) for value in values.split()]
        except ValueError:
            raise SmtError(f"{place}: expected 'name= weights'") from None
        require(name in kinds, f"{place}: has weights for {name[:40]}, but no feature has that name")

    weights = {name: [0.0] for name in ("jump", "words", "phrases", "copies")}
    for name, kind in kinds.items():
        require(name in listed, f"{path}: has no weights for {name}")
        ours = FEATURES[kind]
        weights[ours.name] = [weight * ours.scale for weight in listed[name]]
    return weights


def read_configuration(path: FilePath) -> Configuration:
    """Reads a `moses.ini`, but not the files that it names."""
    sections = _sections(path)
    for name, (allowed, others) in _FIXED_SECTIONS.items():
        for place, text in sections.pop(name, []):
            require(text in allowed, f"{place}: [{name}] {text[:40]}: {others} are not supported")

    configuration = Configuration(_distortion_limit(path, sections.pop("distortion-limit", [])))
    kinds = _read_features(path, sections.pop("feature", []), configuration)
    has_both_files = {"translation", "lm"} <= configuration.files.keys()
    require(has_both_files, f"{path}: needs a PhraseDictionaryMemory and a KENLM, each with a path")
    configuration.weights = _read_weights(path, sections.pop("weight", []), kinds)

    for name, lines in sections.items():
        is_off = [line.text for line in lines] in (["0"], ["false"])
        is_harmless = is_off or bool(_SECTIONS_FOR_SPEED.fullmatch(name))
        require(is_harmless, f"{path}: [{name[:40]}] is not supported; {_REMOVE_IT}")
    return configuration
