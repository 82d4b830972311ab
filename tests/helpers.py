import random
import re
import socket
from pathlib import Path

import torch

import torch_smt as smt
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.formats.pair import Pair, Standing
from torch_smt.formats.writers import written_lines
from torch_smt.text.language_tags import checked_tag
from torch_smt.text.vocabulary import IndexedText

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests" / "inputs"
SAMPLE_TOKEN = re.compile(r"'(?:s|t|d|m|re|ve|ll)\b|\w{1,2}'(?!(?:s|t|d|m|re|ve|ll)\b)|\d+(?:[.,:]\d+)+|\w+|\S")


def write(path, lines, encoding="utf-8"):
    Path(path).write_bytes("".join(f"{line}\n" for line in lines).encode(encoding))
    return path


def write_bars(path, corpus):
    return write(path, [f"{src} ||| {tgt}" for src, tgt in corpus])


def tokenized_sample(part="train"):
    sample = smt.sample_bitext(part)
    sides = ([" ".join(SAMPLE_TOKEN.findall(line.lower())) for line in side] for side in (sample.src, sample.tgt))
    return smt.Bitext(*sides)


def random_lines(seed, count, words, longest, repeats=True):
    rng = random.Random(seed)
    pick = rng.choices if repeats else rng.sample
    return [" ".join(pick(words, k=rng.randint(1, longest))) for _ in range(count)]


def random_bitext(seed, count=12, longest=4, repeats=True):
    return smt.Bitext(
        random_lines(seed, count, "abcdef", longest, repeats), random_lines(seed + 99, count, "uvwxy", longest, repeats)
    )


def encode(corpus, device="cpu"):
    return EncodedBitext.of(IndexedText.of(corpus.src), IndexedText.of(corpus.tgt), 100, torch.device(device))


def random_like(table, seed):
    """Positive values, none equal, so that no test passes by symmetry."""
    return (torch.rand(table.shape, generator=torch.Generator().manual_seed(seed)) + 0.05).to(table.device)


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return str(listener.getsockname()[1])


def pair_lines(rows, format, languages, has_probabilities=False):
    """Writes bare pairs of texts. With `has_probabilities`, an aligner made them, and each row ends in one."""
    languages = checked_tag(languages[0]), checked_tag(languages[1])
    pairs = []
    for row in rows:
        pair = Pair(row[0], row[1], languages=languages)
        if has_probabilities and len(row) > 2:
            pair.probability = row[2]
            pair.standing = Standing.ALIGNED
        pairs.append(pair)
    return written_lines(lambda: pairs, format, languages)
