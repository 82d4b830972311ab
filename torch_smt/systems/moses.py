"""A whole system in Moses's files: `moses.ini`, the two tables and an ARPA language model."""

import re
from dataclasses import replace
from pathlib import Path

import torch

from torch_smt.lm.arpa_reader import read_arpa
from torch_smt.lm.arpa_writer import spell_words, write_arpa
from torch_smt.lm.language_model import LanguageModel
from torch_smt.phrases.moses_tables import read_tables, write_phrase_table, write_reordering_table
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, atomic_output, transaction, write_lines
from torch_smt.runtime.movable import moved
from torch_smt.runtime.progress import log
from torch_smt.systems.moses_configuration import FEATURES, read_configuration
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.translator import Translator
from torch_smt.text.vocabulary import RESERVED

FILES = ("moses.ini", "phrase-table.gz", "reordering-table.gz", "lm.arpa")
_RESERVED_CHARACTERS = re.compile(r"[|\[<]")


def read_moses(path: FilePath, device: torch.device) -> PhraseSystem:
    configuration = read_configuration(path)
    files = configuration.files
    ngrams, known = read_arpa(files["lm"], device)
    table = read_tables(files["translation"], files.get("reordering"), known)
    system = PhraseSystem.of_tables(moved(table, device), LanguageModel(ngrams, known))
    try:
        system.weights = configuration.weights
    except SmtError as error:
        raise SmtError(f"{path}: {error}") from None
    system.search = replace(
        system.search, distortion_limit=configuration.distortion_limit, translations=configuration.table_limit
    )
    return system


def _configuration_lines(system: PhraseSystem, folder: Path) -> list[str]:
    factors = "input-factor=0 output-factor=0"
    options = {
        "translation": f" num-features=4 table-limit={system.search.translations} path={folder / FILES[1]} {factors}",
        "reordering": f" num-features=6 type=wbe-msd-bidirectional-fe-allff path={folder / FILES[2]} {factors}",
        "lm": f" factor=0 order={system.lm.order} path={folder / FILES[3]}",
    }
    weights = system.weights
    used = {kind: (name, scale) for kind, (name, scale) in FEATURES.items() if name in weights}
    return [
        f"[input-factors]\n0\n\n[mapping]\n0 T 0\n\n[distortion-limit]\n{system.search.distortion_limit}\n\n[feature]",
        *(f"{kind} name={kind}0{options.get(name, '')}" for kind, (name, _) in used.items()),
        "\n[weight]",
        *(f"{kind}0= {' '.join(f'{w / scale:.7g}' for w in weights[name])}" for kind, (name, scale) in used.items()),
    ]


def export_moses(system: Translator, folder: FilePath) -> None:
    """Write a phrase system as `moses.ini` and the files that it names. Features that Moses lacks are left out."""
    if not isinstance(system, PhraseSystem):
        raise SmtError("only a phrase system can be written as Moses's files")
    folder, vocabularies = Path(folder).resolve(), (system.src_vocabulary, system.tgt_vocabulary)
    require(not re.search(r"[\s#]", str(folder)), f"{folder}: moses.ini cannot name a path with a space or # in it")
    src, tgt = (spell_words(vocabulary, _RESERVED_CHARACTERS) for vocabulary in vocabularies)
    if any(spelled[RESERVED:] != plain.words[RESERVED:] for spelled, plain in zip((src, tgt), vocabularies)):
        log.warning(r"the characters | [ < are written as \x7c \x5b \x3c: write them so in Moses's input too")
    if lost := system.weights.keys() - {name for name, _ in FEATURES.values()}:
        log.warning(f"Moses has no {', '.join(sorted(lost))}: tune the other weights again")
    if system.word_order:
        log.warning("the tables are of a reordered src, and Moses has no grammar: train with --word-order off")
    with transaction():
        with atomic_output(folder / FILES[0]) as stream:
            write_lines(stream, _configuration_lines(system, folder))
        with atomic_output(folder / FILES[1]) as stream:
            write_phrase_table(stream, system.table, (src, tgt))
        with atomic_output(folder / FILES[2]) as stream:
            if "reordering" in system.weights:
                write_reordering_table(stream, system.table, (src, tgt))
        with atomic_output(folder / FILES[3]) as stream:
            write_arpa(stream, system.lm.ngrams, spell_words(system.lm.vocabulary, _RESERVED_CHARACTERS))
