"""Reading `moses.ini` as Moses does. What would change its output, and we lack, is refused or warned of."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from torch_smt.decode.settings import MAX_DISTORTION
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log
from torch_smt.text.lines import read_lines

FEATURES = {  # Moses's kind: our name, and our weight for a weight of 1 in Moses
    "PhraseDictionaryMemory": ("translation", 1.0),
    "LexicalReordering": ("reordering", 1.0),
    "KENLM": ("lm", 1.0),
    "Distortion": ("jump", 1.0),
    "WordPenalty": ("words", -1.0),
    "PhrasePenalty": ("phrases", 1.0),
    "UnknownWordPenalty": ("copies", -100.0),
}
_REQUIRED = {  # a section's only values that we can follow, and what the others ask for
    "input-factors": (["0"], "factored models"),
    "output-factors": (["0"], "factored models"),
    "mapping": (["0 T 0", "T 0"], "several translation steps"),
    "search-algorithm": (["0", "1"], "hierarchical and syntax models"),
    "inputtype": (["0"], "lattices and trees as input"),
}
_ONLY_SPEED = re.compile(r"threads|th|v|verbose|s|stack|b|beam-threshold|cube-pruning-.*|minphr-memory|minlexr-memory")
_OPTIONS = ("name", "path", "num-features", "type", "order", "lazyken", "load", "table-limit", "tuneable")
_USUAL_TABLE_LIMIT, _MOST_TABLE_LIMIT = 20, 200
Lines = list[tuple[str, str]]
"""Each with its place, for messages."""


@dataclass
class Configuration:
    distortion_limit: int
    table_limit: int = _USUAL_TABLE_LIMIT
    files: dict[str, Path] = field(default_factory=dict)  # by our feature name
    weights: dict[str, list[float]] = field(default_factory=dict)


def _sections(path: FilePath) -> dict[str, Lines]:
    sections, name = defaultdict[str, Lines](list), ""
    for number, line in enumerate(read_lines(path), 1):
        line = " ".join(line.partition("#")[0].split())
        if line.startswith("["):
            name = line[1:].partition("]")[0]
            sections[name] += []
        elif line:
            sections[name].append((f"{path}, line {number}", line))
    return sections


def _options(line: str) -> dict[str, str]:
    return {name: value for name, _, value in (word.partition("=") for word in line.split()[1:])}


def _file(path: FilePath, named: str) -> Path:
    file = Path(path).parent / named
    return file if file.exists() or not Path(f"{file}.gz").exists() else Path(f"{file}.gz")


def listed_files(path: FilePath) -> list[Path]:
    return [_file(path, _options(line)["path"]) for _, line in _sections(path)["feature"] if "path" in _options(line)]


def _distortion_limit(path: FilePath, lines: Lines) -> int:
    where, limit = lines[0] if lines else (str(path), "-1")
    require(
        bool(re.fullmatch(r"-?[0-9]{1,9}", limit)) and int(limit) <= MAX_DISTORTION,
        f"{where}: the limit must be 0 to {MAX_DISTORTION}",
    )
    if int(limit) < 0:
        log.warning(f"{where}: Moses would set no distortion limit; ours is at most {MAX_DISTORTION}")
    return MAX_DISTORTION if int(limit) < 0 else int(limit)


def _read_features(path: FilePath, lines: Lines, configuration: Configuration) -> dict[str, str]:
    """Each one's kind, by its name."""
    kinds: dict[str, str] = {}
    for where, line in lines:
        kind, options = line.split()[0], _options(line)
        require(kind in FEATURES, f"{where}: {kind} is not supported; these are: {', '.join(FEATURES)}")
        require(kind not in kinds.values(), f"{where}: only one {kind} is supported")
        model = options.get("type", "msd-bidirectional-fe")
        require(
            "msd-bidirectional-fe" in model and "hier" not in model,
            f"{where}: only msd-bidirectional-fe reordering is supported",
        )
        for name, value in options.items():
            require(
                not name.endswith("factor") or value == "0",
                f"{where}: {name}={value}: factored models are not supported",
            )
            if name not in _OPTIONS and not name.endswith("factor"):
                log.warning(f"{where}: {name} is not supported, and has no effect")
        if "table-limit" in options:
            require(bool(re.fullmatch("[0-9]{1,9}", options["table-limit"])), f"{where}: table-limit must be a number")
            configuration.table_limit = min(int(options["table-limit"]) or _MOST_TABLE_LIMIT, _MOST_TABLE_LIMIT)
        kinds[options.get("name", f"{kind}0")] = kind
        configuration.files |= {FEATURES[kind][0]: _file(path, options["path"])} if "path" in options else {}
    return kinds


def _read_weights(lines: Lines, names: dict[str, str]) -> dict[str, list[float]]:
    listed = {}
    for where, line in lines:
        name, _, values = map(str.strip, line.partition("="))
        try:
            listed[name] = [float(value) for value in values.split()]
        except ValueError:
            raise SmtError(f"{where}: expected 'name= weights'") from None
        if name not in names:
            log.warning(f"{where}: {name[:40]} is no feature of this file, so its weight has no effect")
    return listed


def read_configuration(path: FilePath) -> Configuration:
    sections = _sections(path)
    for name, (allowed, others) in _REQUIRED.items():
        for where, line in sections.pop(name, []):
            require(line in allowed, f"{where}: [{name}] {line[:40]}: {others} are not supported")
    configuration = Configuration(_distortion_limit(path, sections.pop("distortion-limit", [])))
    kinds = _read_features(path, sections.pop("feature", []), configuration)
    listed = _read_weights(sections.pop("weight", []), kinds)
    require(
        {"translation", "lm"} <= configuration.files.keys(),
        f"{path}: needs a PhraseDictionaryMemory and a KENLM, each with a path",
    )
    for name, lines in sections.items():
        if not _ONLY_SPEED.fullmatch(name) and [line for _, line in lines] not in (["0"], ["false"]):
            log.warning(f"{path}: [{name[:40]}] is not supported, and has no effect")
    configuration.weights = {name: [0.0] for name in ("jump", "words", "phrases", "copies")}
    for name, kind in kinds.items():
        require(name in listed or kind == "UnknownWordPenalty", f"{path}: has no weights for {name}")
        configuration.weights[FEATURES[kind][0]] = [weight * FEATURES[kind][1] for weight in listed.get(name, [1.0])]
    return configuration
