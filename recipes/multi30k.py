"""Train on Multi30k's raw image captions, save, reload, and score the 2016 test set. A rerun resumes.

The corpus (Elliott et al. 2016, 2017) is for non-commercial research and education.
"""

import argparse
import hashlib
import urllib.request
from http.client import HTTPException
from pathlib import Path

import torch_smt as smt

URL = "https://raw.githubusercontent.com/multi30k/dataset/master/data/task1/raw"
PARTS = ("train", "val", "test_2016_flickr")
SHA256 = {
    "test_2016_flickr.de.gz": "9204244e408ccb38d2a55cfcd344df15005fc42a07a6e55ca6c52b6ababb8cc8",
    "test_2016_flickr.en.gz": "611d361c6334bc7246101d48097c13cf5c4413c5befc793cc629934359d532d9",
    "test_2016_flickr.fr.gz": "6d326e188d259fb1d04ac19eae3af956559b3a0b93d7635e56c90987c40c8b90",
    "train.de.gz": "726e39b2fa9eb9ffb6dc763fb35a179f80fae06ffc5d28b6ace5faa883de28a6",
    "train.en.gz": "d79cfa999dd4c51d2cb42499b6796d5a882c3a8a961923c25a898c90f8bbd56f",
    "train.fr.gz": "622e75069e9f4c577425c4f277116ce66e63a2401c0a2312d90073cb12379a3c",
    "val.de.gz": "f0cba2f995189cf5770f29a8a9a537a3ad3f51657ad873405082ff6863a5e75a",
    "val.en.gz": "14f7d25ddd868909a9213e361768460edcacdd6ab9d1e77b92560dc10c10dc28",
    "val.fr.gz": "ca3106f1a72390591d25f6c45cb4cd39dec4cd3f123e099748a3ce5256c160e9",
}
MAX_BYTES = 10**7


def download(name: str, url: str, folder: Path) -> Path:
    path = folder / name
    if path.exists() and hashlib.sha256(path.read_bytes()).hexdigest() == SHA256[name]:
        return path
    try:
        with urllib.request.urlopen(f"{url}/{name}", timeout=60) as response:
            content = response.read(MAX_BYTES)
    except (OSError, ValueError, HTTPException) as error:
        raise smt.SmtError(f"cannot download {url}/{name} ({error}); give the files with --data") from None
    if hashlib.sha256(content).hexdigest() != SHA256[name]:
        raise smt.SmtError(f"{url}/{name}: the checksum is wrong")
    folder.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_bytes(content)
    return partial.replace(path)


def run(args: argparse.Namespace) -> None:
    def locate(name: str) -> Path:
        if not args.data:
            return download(f"{name}.gz", args.url, Path("data/multi30k"))
        return args.data / name if (args.data / name).exists() else args.data / f"{name}.gz"

    train, dev, test = (smt.read_bitext(locate(f"{part}.{args.src}"), locate(f"{part}.{args.tgt}")) for part in PARTS)
    path = args.checkpoints / f"multi30k-{args.src}-{args.tgt}-{args.model}.pt"
    cache = path.with_suffix(".stages") if args.model == "phrase" else None
    smt.train(train, dev=dev, model=args.model, cache=cache, device=args.device).save(path)
    print(f"Saved {path}")
    print(smt.score_translations(smt.load(path, device=args.device).translate(test.src), test.tgt))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="the files of data/task1/raw; default: download them")
    parser.add_argument("--url", default=URL, help="where to download from")
    parser.add_argument("--src", choices=("fr", "de", "en"), default="fr")
    parser.add_argument("--tgt", choices=("fr", "de", "en"), default="en")
    parser.add_argument("--model", choices=("phrase", "word"), default="phrase")
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"), metavar="DIR")
    parser.add_argument("--device", default="auto")
    smt.configure()
    try:
        run(parser.parse_args(arguments))
    except (smt.SmtError, OSError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
