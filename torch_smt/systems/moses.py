"""A whole system in Moses's files: `moses.ini`, the two tables and an ARPA language model."""

import re
from dataclasses import replace
from pathlib import Path

import torch

from torch_smt.lm.arpa import read_arpa, spell_words, write_arpa
from torch_smt.lm.language_model import LanguageModel
from torch_smt.phrases.moses_tables import read_tables, write_phrase_table, write_reordering_table
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, atomic_output, transaction, write_lines
from torch_smt.runtime.movable import moved
from torch_smt.runtime.progress import log
from torch_smt.systems.engine import Engine
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.moses_configuration import FEATURES, read_configuration
from torch_smt.systems.phrase_model import PhraseModel
from torch_smt.systems.phrase_system import USUAL_SEARCH, PhraseSystem
from torch_smt.systems.translator import Translator
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import RESERVED

_CONFIGURATION = "moses.ini"
_PHRASE_TABLE = "phrase-table.gz"
_REORDERING_TABLE = "reordering-table.gz"
_LANGUAGE_MODEL = "lm.arpa"
FILES = (_CONFIGURATION, _PHRASE_TABLE, _REORDERING_TABLE, _LANGUAGE_MODEL)
_RESERVED_CHARACTERS = re.compile(r"[|\[<]")


def read_moses(path: FilePath, device: torch.device) -> PhraseSystem:
    """Returns the system that a `moses.ini` describes. It takes and gives tokenised text."""
    configuration = read_configuration(path)
    files = configuration.files
    ngrams, known = read_arpa(files["lm"], device)
    table = read_tables(files["translation"], files.get("reordering"), known)
    languages = LanguagePair(Tokenizer(), Tokenizer(), table.src_vocabulary, table.tgt_vocabulary)
    system = PhraseSystem(Engine(languages, LanguageModel(ngrams, known), PhraseModel(moved(table, device))))
    try:
        system.weights = configuration.weights
    except SmtError as error:
        raise SmtError(f"{path}: {error}") from None
    system.search = replace(
        USUAL_SEARCH, distortion_limit=configuration.distortion_limit, translations=configuration.table_limit
    )
    return system


def _configuration_lines(system: PhraseSystem, folder: Path) -> list[str]:
    factors = "input-factor=0 output-factor=0"
    limit = system.search.translations
    reordering = "type=wbe-msd-bidirectional-fe-allff"
    options = {
        "translation": f" num-features=4 table-limit={limit} path={folder / _PHRASE_TABLE} {factors}",
        "reordering": f" num-features=6 {reordering} path={folder / _REORDERING_TABLE} {factors}",
        "lm": f" factor=0 order={system.lm.order} path={folder / _LANGUAGE_MODEL}",
    }
    features = []
    weights = []
    for kind, ours in FEATURES.items():
        if ours.name in system.weights:
            values = " ".join(f"{weight / ours.scale:.7g}" for weight in system.weights[ours.name])
            features.append(f"{kind} name={kind}0{options.get(ours.name, '')}")
            weights.append(f"{kind}0= {values}")
    sections = {
        "input-factors": ["0"],
        "mapping": ["0 T 0"],
        "distortion-limit": [str(system.search.distortion_limit)],
        "feature": features,
        "weight": weights,
    }
    return [line for name, lines in sections.items() for line in (f"[{name}]", *lines, "")]


def export_moses(system: Translator, folder: FilePath) -> None:
    """Writes a phrase system as `moses.ini` and the files that it names. Features that Moses lacks are left out.

    Raises:
        SmtError: if it is another kind of system, or has learned a word order.
    """
    if not isinstance(system, PhraseSystem):
        raise SmtError("only a phrase system can be written as Moses's files")
    require(
        system.word_order is None,
        "the system reorders its src with a grammar, which Moses cannot run: train it with --word-order off",
    )
    folder = Path(folder).resolve()
    require(not re.search(r"[\s#]", str(folder)), f"{folder}: moses.ini cannot name a path with a space or # in it")

    src = spell_words(system.src_vocabulary, _RESERVED_CHARACTERS)
    tgt = spell_words(system.tgt_vocabulary, _RESERVED_CHARACTERS)
    words = system.src_vocabulary.words[RESERVED:] + system.tgt_vocabulary.words[RESERVED:]
    if src[RESERVED:] + tgt[RESERVED:] != words:
        log.warning(r"the characters | [ < are written as \x7c \x5b \x3c: write them so in Moses's input too")
    if lost := system.weights.keys() - {ours.name for ours in FEATURES.values()}:
        log.warning(f"Moses has no {', '.join(sorted(lost))}: tune the other weights again")

    with transaction():
        with atomic_output(folder / _CONFIGURATION) as stream:
            write_lines(stream, _configuration_lines(system, folder))
        with atomic_output(folder / _PHRASE_TABLE) as stream:
            write_phrase_table(stream, system.table, (src, tgt))
        with atomic_output(folder / _REORDERING_TABLE) as stream:
            if "reordering" in system.weights:
                write_reordering_table(stream, system.table, (src, tgt))
        with atomic_output(folder / _LANGUAGE_MODEL) as stream:
            write_arpa(stream, system.lm.ngrams, spell_words(system.lm.vocabulary, _RESERVED_CHARACTERS))
