"""A system that stays in step with its checkpoint: it follows other jobs' changes, and saves its own before it tells.

The checkpoint is the only record of a correction. So whatever opens or copies that file has them all, and no kill can
leave anything to mend.
"""

import copy
import logging
import os
import sys
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.languages import find_language
from torch_smt.formats.pair import Languages, Pair, Standing, unbroken
from torch_smt.runtime.device import Device
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, commit_outputs, real_path, rewrite_in_place, transaction
from torch_smt.runtime.locks import Busy, changing
from torch_smt.server.languages import Direction
from torch_smt.server.settings import Refusal
from torch_smt.systems.loading import load
from torch_smt.systems.translator import Translator
from torch_smt.text.vocabulary import RESERVED

server_log = logging.getLogger("torch_smt.server")
"""For messages that hold nothing of a request. The rest of the package is not heard while the server runs."""

_SECONDS_FOR_ANOTHER_JOB = 60
_CORRECTIONS = "corrections"
"""Stands in a provenance for all that came through the server, and in the memory as their file."""
_UNKNOWN_WORDS = "zyxwv Qwzxy"

Stamp = tuple[int, int, int] | None


def _stamp(path: FilePath) -> Stamp:
    """Returns what tells one state of a file from the next, or None if there is no file."""
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def _keep_renames(folder: Path) -> None:
    """Waits until the folder's names are on the disk. Windows cannot open a folder for that."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _direction(path: FilePath, stored: Languages, given: Languages) -> Direction:
    """Returns the languages that the user has given, or else those that the checkpoint has."""
    for side, own, named in zip(("src", "tgt"), stored, given):
        if own and named:
            require(find_language(own, [named]) == 0, f"{path}: its {side} language is {own}, and not {named}")
    src = given[0] or stored[0]
    tgt = given[1] or stored[1]
    if not (src and tgt):
        flags = " and ".join(f"--{side}-lang" for side, tag in (("src", src), ("tgt", tgt)) if not tag)
        raise SmtError(f"{path}: does not name both its languages: give {flags} after it")
    return src, tgt


def trial_pair(system: Translator) -> tuple[str, str]:
    """Returns a made-up pair of known and unknown words, with which to warm the system up."""
    src, tgt = (
        " ".join([word for word in vocabulary.words[RESERVED : RESERVED + 40] if word.isalpha()][:12])
        for vocabulary in (system.src_vocabulary, system.tgt_vocabulary)
    )
    return f"{src} {_UNKNOWN_WORDS} 12 .", f"{tgt} {_UNKNOWN_WORDS} 12 ."


def _warmed(system: Translator) -> Translator:
    """Returns the system once it has made all that it derives on first use, and has loaded its kernels."""
    src, _ = trial_pair(system)
    system.translate([src])
    return system


def _taught(system: Translator, corrections: Sequence[tuple[str, str]]) -> Translator:
    """Returns a new system that has learned the pairs. Of two for one src, the later counts."""
    earlier = system.provenance.data.get(_CORRECTIONS, "0").split()[0]
    first = int(earlier.replace(",", "")) + 1
    pairs = [
        Pair(unbroken(src), unbroken(tgt), line, _CORRECTIONS, standing=Standing.APPROVED, spellings=[(src, tgt)])
        for line, (src, tgt) in enumerate(dict(corrections).items(), first)
    ]
    taught = copy.copy(system)
    taught.update(Bitext.of_pairs(pairs), check_inputs=False)

    # An update notes its own digests, which would give `inspect` two more lines for every correction.
    data = {**system.provenance.data, _CORRECTIONS: f"{pairs[-1].line:,} pair(s), through the server"}
    taught.provenance = replace(system.provenance, data=data)
    return _warmed(taught)


class ServedSystem:
    """Any thread may call its methods.

    Attributes:
        direction: the languages that it is served for.
        latest: the system as it was when it was last asked for.
    """

    def __init__(self, path: FilePath, device: Device = "auto", languages: Languages = (None, None)) -> None:
        self.path = path
        self._device = device
        self._swapping = threading.Lock()
        self._stamp = _stamp(path)  # of the file as it was last looked at
        self._is_in_step = True  # whether `latest` is what that file holds
        self.latest = load(path, device=device)
        self.direction = _direction(path, self.latest.languages, languages)

    def is_stale(self) -> bool:
        return _stamp(self.path) != self._stamp

    def current(self) -> Translator:
        """Returns the system that the checkpoint holds now, or the last one if the file cannot be served."""
        with self._swapping:
            stamp = _stamp(self.path)
            if stamp != self._stamp:
                self._load_again()
                self._stamp = stamp
            return self.latest

    def _load_again(self) -> None:
        self._is_in_step = False
        try:
            system = load(self.path, device=self._device)
            _direction(self.path, system.languages, self.direction)
        except (SmtError, OSError) as error:
            server_log.warning(f"{error}; serving the system as it was")
            return
        self.latest = _warmed(system)
        self._is_in_step = True
        server_log.info(f"{self.path}: loaded again, since another job has changed it")

    def rehearse_learning(self) -> None:
        """Learns a made-up pair and forgets it, so that the first correction does not wait for the kernels."""
        _taught(self.latest, [trial_pair(self.latest)])

    def learn(self, corrections: Sequence[tuple[str, str]]) -> None:
        """Returns when the pairs are in the checkpoint on the disk, and in the system that is served.

        Raises:
            Refusal: if they cannot be saved. Then neither has changed.
        """
        try:
            # As in `update`, the lock is held from before the checkpoint is read until its new state is in place.
            with changing(self.path, _SECONDS_FOR_ANOTHER_JOB):
                system = self.current()
                if not self._is_in_step:
                    raise Refusal(503, "The correction was not saved: the checkpoint is missing or damaged")
                self._swap_in(_taught(system, corrections))
        except Busy:
            raise Refusal(503, "The correction was not saved: another job is changing the checkpoint") from None
        except OSError as error:
            raise self._not_saved(error) from None

    def _not_saved(self, error: Exception) -> Refusal:
        server_log.warning(f"a correction was refused: {error}")
        return Refusal(503, "The correction was not saved: the checkpoint cannot be written")

    def _swap_in(self, system: Translator) -> None:
        try:
            with transaction():
                rewrite_in_place(self.path)
                system.save(self.path)
                with self._swapping:
                    # `train` takes no lock, and its new system must not be replaced by the old one.
                    require(not self.is_stale(), f"{self.path}: another job has replaced it meanwhile")
                    commit_outputs()
                    self._stamp = _stamp(self.path)
                    self.latest = system
        except SmtError as error:
            raise self._not_saved(error) from None
        _keep_renames(real_path(self.path).parent)
