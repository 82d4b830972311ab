import gzip
import hashlib
import json
import re
import runpy
import subprocess
import sys
import threading
import timeit
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import pytest

import torch_smt as smt
from recipes import multi30k
from tests.helpers import ROOT, tokenized_sample, write, write_bars

pytestmark = pytest.mark.slow

SAMPLE = smt.sample_bitext()
PARTS = SAMPLE[20:], SAMPLE[:20], smt.sample_bitext("test")


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves the sample under Multi30k's file names, with the checksums to match."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    Path("served").mkdir()
    for part, corpus in zip(multi30k.PARTS, PARTS):
        for name, lines in ((f"{part}.fr.gz", corpus.src), (f"{part}.en.gz", corpus.tgt)):
            content = gzip.compress("\n".join(lines).encode())
            Path("served", name).write_bytes(content)
            monkeypatch.setitem(multi30k.SHA256, name, hashlib.sha256(content).hexdigest())
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def test_multi30k_downloads_trains_and_resumes(server, capfd):
    multi30k.main(["--url", server])
    first = capfd.readouterr().out
    assert float(first.splitlines()[1].split("\t")[1]) > 50
    multi30k.main(["--data", "data/multi30k"])
    again = capfd.readouterr()
    assert again.out == first and "weights: taken from" in again.err


@pytest.mark.parametrize(
    ("spoil", "message"), [(Path.unlink, "cannot download"), (partial(write, lines="x"), "checksum")]
)
def test_a_bad_download_is_refused_and_not_kept(server, capfd, spoil, message):
    spoil(Path("served/train.fr.gz"))
    with pytest.raises(SystemExit, match="1"):
        multi30k.main(["--url", server])
    assert message in capfd.readouterr().err and not Path("data").exists()


def test_the_checksums_are_those_of_the_real_files(shared_data):
    files = (shared_data / "raw" / "multi30k").glob("*.gz")
    assert {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files} == multi30k.SHA256


def test_documents_become_a_translator(tmp_path):
    for folder, lines in (("fr", SAMPLE.src), ("en", SAMPLE.tgt)):
        (tmp_path / folder).mkdir()
        for start in range(0, len(lines), 40):
            number = start if folder == "fr" else 1000 - start
            write(tmp_path / folder / f"{number}.md", [" ".join(lines[start : start + 40])])
    command = [sys.executable, ROOT / "recipes" / "documents.py", "--src", "fr", "--tgt", "en", "--src-lang", "fr"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert smt.load(tmp_path / "checkpoints" / "documents.pt").translate(["Où est le musée ?"]) == [
        "Where is the museum?"
    ]


def test_the_hansards_recipe_runs(tmp_path):
    for part, corpus in zip(("train", "dev", "test"), PARTS):
        write(tmp_path / f"{part}.fr", corpus.src)
        write(tmp_path / f"{part}.en", corpus.tgt)
    command = [sys.executable, ROOT / "recipes" / "hansards.py", "--data", "."]
    assert float(subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()[1].split("\t")[1]) > 30


def run(script, *arguments, cwd):
    done = subprocess.run(
        [sys.executable, ROOT / "recipes" / script, *arguments], cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(("model", "dev"), [("word", True), ("phrase", True), ("phrase", False)])
def test_a_staged_recipe_equals_train_and_resumes(model, dev, tmp_path, monkeypatch, capfd):
    corpora = {
        "train": smt.Bitext.of(list(PARTS[0]) * (4 if dev and model == "phrase" else 1)),
        "dev": PARTS[1],
        "test": PARTS[2],
    }
    flags = [
        word
        for part, corpus in corpora.items()
        if dev or part != "dev"
        for word in (f"--{part}", str(write_bars(tmp_path / part, corpus)))
    ]
    monkeypatch.syspath_prepend(ROOT / "recipes")
    monkeypatch.setattr(sys, "argv", ["recipe", *flags, "-o", str(tmp_path / "m.pt")])
    logs = []
    for _ in range(2):
        runpy.run_path(ROOT / "recipes" / f"{model}_system.py", run_name="__main__")
        logs.append(capfd.readouterr())
    trained, staged = (
        smt.train(corpora["train"], dev=PARTS[1] if dev else None, model=model),
        smt.load(tmp_path / "m.pt"),
    )
    assert staged.weights == trained.weights and staged.nbest(PARTS[2].src, 3) == trained.nbest(PARTS[2].src, 3)
    assert ("neural_words" in staged.weights) == (dev and model == "phrase")
    assert logs[0].out == logs[1].out and "weights: taken from" in logs[1].err and ", pass " not in logs[1].err


def test_recipes_use_public_names_only():
    for path in (ROOT / "recipes").rglob("*.py"):
        text = path.read_text("utf-8")
        assert "from torch_smt" not in text, path
        assert set(re.findall(r"\bsmt\.(\w+)", text)) <= {*smt.__all__, "__version__"}, path


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """The sample, under the names of the real corpora."""
    folder, tokens, files = tmp_path_factory.mktemp("data"), tokenized_sample(), {}
    for part, corpus in {"train": tokens[40:], "dev": tokens[:20], "test": tokens[20:40]}.items():
        files |= {f"translate/fr/{part}.fr": corpus.src, f"translate/fr/{part}.en": corpus.tgt}
        files |= {f"translate/hansards/{part}.fr": corpus.src, f"translate/hansards/{part}.en": corpus.tgt}
        files |= {f"raw/fr/{part}.fr": corpus.src, f"raw/fr/{part}.en": corpus.tgt}
    files |= {"raw/bible/verses.en.gz": SAMPLE.tgt, "raw/bible/verses.es.gz": SAMPLE.src}
    files |= {
        "dictionaries/fr-en.txt.gz": ["le the", "est is", "je i", "nous they"],
        "dictionaries/ko-en.txt.gz": ["책 book"],
    }
    files |= {"terms/fr/corpus.en.gz": SAMPLE.tgt, "terms/fr/corpus.fr.gz": SAMPLE.src}
    files["terms/fr/gold.tsv"] = ["dog\tchien", "house\tmaison\tdemeure"]
    people = {"학생이": "student", "의사가": "doctor", "친구가": "friend", "아이가": "child"}
    things = {"책을": "book", "영화를": "movie", "바다를": "sea", "나무를": "tree"}
    verbs = {"보았다": "saw", "좋아한다": "likes"}
    files["raw/korean/a.ko"] = [f"{a} {b} {c}." for a, b, c in product(people, things, verbs)]
    files["raw/korean/a.en"] = [
        f"The {people[a]} {verbs[c]} the {things[b]}." for a, b, c in product(people, things, verbs)
    ]
    for name in ("hansards", "xlwa-hu"):
        pairs = [*[("the dog is hungry .", "le chien a faim .")] * 2, *tokens.swapped()]
        files[f"align/{name}/bitext.txt"] = [f"{src} ||| {tgt}" for src, tgt in pairs]
        files |= {f"align/{name}/{part}.gold": ["0-0 1-1 2-2 3-3 4-4"] for part in ("dev", "test")}
    for name, corpus in {"a.po": SAMPLE[:200], "django.po": SAMPLE[200:]}.items():
        for state in ("todo", "done"):
            answers = [tgt * (state == "done" or n % 5 > 0) for n, tgt in enumerate(corpus.tgt)]
            entries = (
                map(partial(json.dumps, ensure_ascii=False), pair) for pair in dict(zip(corpus.src, answers)).items()
            )
            files[f"catalogs/en/{state}/{name}"] = ["msgid {}\nmsgstr {}\n".format(*entry) for entry in entries]
    for n in range(7):
        article = SAMPLE[30 * n : 30 * n + 30]
        sides = {"de": article.tgt, "fr": article.src, "gold": [f"[{line}]:[{line}]" for line in range(30)]}
        files |= {f"sentences/textberg/test{n}.{ending}": lines for ending, lines in sides.items()}
        files |= {
            f"sentences/mac/dev{n}.{ending}": lines for ending, lines in zip(("zh", "en", "gold"), sides.values())
        }
    for name, lines in {**files, "raw/korean/tatoeba.tsv": ["A book.\t책."]}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write(folder / name, lines)
    return folder


def assert_figures(printed, wanted):
    """Each key is a pattern that ends before a number, and its value the range for that number."""
    for before, (low, high) in wanted.items():
        figure = re.search(rf"(?m)^{before}\s*(-?[\d.]+)", printed)
        assert figure and low <= float(figure[1]) <= high, f"{before}\n{printed}"


PAPERS = {
    "brown_1988.py": {"aligner": (75, 75), "information": (75, 75), r".*locutions-beam-fr-en.pt\s+BLEU": (40, 100)},
    "brown_1990.py": {
        r"t\(src \| the\)\s+ours: l[ea]": (0.4, 0.6),
        r"fertility of the\s+ours: 1": (0.7, 1),
        "trigrams, as in the paper": (30, 60),
        "5-grams and word classes": (30, 100),
        "3-gram": (15, 25),
        "keystrokes saved": (85, 100),
    },
    "moore_2002.py": {"0 deleted, default": (0, 0), "0 deleted, default +0.000,": (0, 0), "0 deleted, length": (0, 1)},
    "shin_1996.py --parts samples words gold outputs": {
        "Model 1": (100, 100),
        "hansards, Model 1": (70, 90),
        "hansards, the word aligner": (100, 100),
        "hansards, phrases, default": (100, 100),
    },
}


@pytest.mark.parametrize("command", PAPERS)
def test_the_papers_recipes_give_our_figures(command, data, tmp_path):
    if "shin" in command:
        pytest.importorskip("kiwipiepy", reason="needs the extra korean")
    script, *flags = command.split()
    assert_figures(run(f"papers/{script}", data, *flags, cwd=tmp_path).stdout, PAPERS[command])


HANSARDS = "{data}/translate/hansards"
BENCHMARKS = {
    "alignment.py {data}/align/hansards --work w": {"torch-smt align .*AER": (0, 15)},
    "checkpoints.py {data} --work w --released . --sets fr:fr:en --versions now": {"fr:fr:en, now .*bleu": (40, 100)},
    f"cleaning.py {HANSARDS}/train.fr {HANSARDS}/train.en": {"recall": (30, 100)},
    f"gpu.py {HANSARDS} --work w": {"cpu: translate .*bleu": (40, 100), "cpu: translate .*host_share": (0, 0.99)},
    f"launches.py {HANSARDS} --every 1 --jobs align": {"align +launches": (500, 5000)},
    f"kills.py --kills 1 --src {HANSARDS}/dev.fr --tgt {HANSARDS}/dev.en --model locution": {"identical": (1, 1)},
    f"language_model.py {HANSARDS} --work w": {"test perplexity": (1, 30)},
    "scale.py {data} --work w --pairs 600 --steps align": {"align all .*AER": (0, 15)},
    "sentences.py {data} --work w --sizes": {r"Text\+Berg test, together +F1": (95, 100)},
    "testaments.py {data}/translate fr-en --dev 10 --work w": {"fr-en, 10 dev pairs +BLEU": (40, 100)},
    f"raw_text.py {{data}} --work w --typing m.pt {HANSARDS}/dev.fr --catalogs": {"soft hyphens +same": (100, 100)},
    f"translation.py {HANSARDS} --work w --beams 1 8": {"test set, whole process .*BLEU": (40, 100)},
    f"seeds.py {HANSARDS} --work w --pairs 60 --seeds 6 --trials 2": {"the system itself +mean BLEU": (10, 100)},
    f"speed.py {HANSARDS} --work w --pretokenized": {"  once loaded +BLEU": (40, 100)},
    "terms.py {data} --work w --languages fr": {
        "  term base, all +right": (100, 100),
        "  concordance, all +right": (100, 100),
    },
    "catalogs.py {data}/catalogs en --work w": {r"en, \d+ messages +BLEU": (40, 100)},
}


@pytest.mark.parametrize("command", BENCHMARKS, ids=lambda command: command.split()[0])
def test_the_benchmarks_run_on_tiny_data(command, data, tmp_path):
    script, *arguments = [word.format(data=data) for word in command.split()]
    if script == "language_model.py":
        pytest.importorskip("kenlm", reason="needs the extra oracles")
    if "m.pt" in arguments:
        smt.train(tokenized_sample()[40:], settings=smt.TrainSettings(tuning_rounds=0)).save(tmp_path / "m.pt")
    assert_figures(run(f"benchmarks/{script}", *arguments, cwd=tmp_path).stdout, BENCHMARKS[command])


@pytest.fixture
def benchmark(tmp_path, monkeypatch, capfd):
    """Runs a benchmark in this process, so that a test can stand in for its clock or for a peer's programs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "recipes" / "benchmarks")

    def run_here(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(ROOT / "recipes" / "benchmarks" / script, run_name="__main__")
        return capfd.readouterr().out

    return run_here


def test_the_linearity_benchmark_tells_quadratic_work_from_linear(benchmark, monkeypatch):
    costs = []

    def counted_instead_of_timed(attempt, **_):
        costs.clear()
        attempt()
        return [sum(costs)]

    monkeypatch.setattr(timeit, "repeat", counted_instead_of_timed)
    monkeypatch.setattr(smt, "split_sentences", lambda lines: costs.append(len(lines[0])))
    monkeypatch.setattr(smt, "strip_tags", lambda line: costs.append(len(line) ** 2))
    wanted = {"splitting +worst ratio": (10, 10), "lifting tags +worst ratio": (100, 100), "worst of all": (100, 100)}
    assert_figures(benchmark("linearity.py", "--size", 2), wanted)


def test_the_word_models_benchmark_trains_a_word_system_and_times_three_passes(benchmark, data, monkeypatch):
    passes = []
    train = smt.EM.train

    def train_and_count(self, model, count):
        passes.append(count)
        return train(self, model, count)

    monkeypatch.setattr(smt.EM, "train", train_and_count)
    monkeypatch.setattr("time.perf_counter", lambda: 2.0 * sum(passes))
    printed = benchmark("word_models.py", data / "translate" / "hansards", "--work", "w")
    assert_figures(printed, {"one Model 1 pass, s": (2, 2)})
    assert smt.load("w/word.pt").translate(["je suis à la gare ."]) == ["i am at the station ."]


def test_the_moses_benchmark_escapes_its_text_and_scores_what_the_decoder_writes(benchmark, monkeypatch):
    Path("data").mkdir()
    for part in ("train", "dev", "test"):
        write(f"data/{part}.fr", ["a b c d | e", "f g h i j"])
        write(f"data/{part}.en", ["a b c d | e", "f g h i x"])
    programs = []

    def copy_instead_of_translating(program, *_, stdin=None, stdout=None, cwd=None):
        programs.append(Path(program).name)
        if programs[-1] == "moses":
            stdout.write_bytes(stdin.read_bytes())
        return timing.Cost(seconds=1.0, megabytes=0)

    timing = SimpleNamespace(**runpy.run_path(ROOT / "recipes" / "benchmarks" / "timing.py"))
    timing.timed = copy_instead_of_translating
    monkeypatch.setitem(sys.modules, "timing", timing)
    printed = benchmark("moses.py", "data", "--work", "w", "--moses", "m", "--kenlm", "k", "--fast-align", "f")
    assert smt.read_lines("w/train.fr")[0] == "a b c d &#124; e"
    assert programs.index("train-model.perl") < programs.index("mert-moses.pl") < programs.index("moses")
    bleu = 100 * (10 / 11 * 8 / 9 * 6 / 7 * 4 / 5) ** 0.25  # each order has one n-gram wrong
    assert_figures(printed, {"training, s": (5, 5), "test set, s .*BLEU": (bleu - 0.01, bleu + 0.01)})
    assert json.loads(Path("w/run.json").read_text())["seconds"] == 6


def test_the_moses2_benchmark_compares_the_quickest_settings_near_the_best(benchmark, data, monkeypatch):
    corpus = data / "translate" / "hansards"

    def decode_like_moses2(command, input, **_):
        """It is quickest, and wrong, at a pop limit of 1. Otherwise it translates as we do."""
        pop_limit = int(command[command.index("-cube-pruning-pop-limit") + 1])
        lines = input.splitlines()
        outputs = lines if pop_limit == 1 else smt.load(command[2], device="cpu").translate(lines, beam=8)
        log = f"Loaded : [3] seconds\nDecoding took {3 + pop_limit}\n"
        return SimpleNamespace(returncode=0, stdout="\n".join(outputs), stderr=log)

    monkeypatch.setattr(subprocess, "run", decode_like_moses2)
    settings = "--pop-limits", 1, 4, 8, "--beams", 8, "--copies", 2, "--rounds", 1
    printed = benchmark("moses2.py", corpus, "--work", "w", "--moses2", "m", *settings, "--plot", "plot.png")
    assert_figures(printed, {r"fastest near the best: Moses2, pop limit 4 +BLEU +[\d.]+": (10, 10)})
    assert Path("plot.png").stat().st_size


def test_the_gpu_benchmark_passes_on_the_simulated_device_with_few_packages_and_records_a_failure(tmp_path):
    pytest.importorskip("triton", reason="Triton has no build for this system")
    prelude = (
        "import runpy, sys; from pathlib import Path\n"
        "sys.modules.update(dict.fromkeys(['babel', 'HanTa', 'sentencex', 'translate']))\n"
        "Path('w/translate-profile.txt').mkdir(parents=True)\n"
        f"sys.path.insert(0, {str(ROOT / 'recipes' / 'benchmarks')!r}); runpy.run_module('gpu', run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", prelude, "--simulated", "--work", "w"], cwd=tmp_path, check=False)
    record = json.loads((tmp_path / "w" / "figures.json").read_text())
    checks = {name: result for name, result in record.items() if name.startswith("check")}
    assert len(checks) == 7
    for name, result in checks.items():
        (difference,) = result.values()
        assert 0 <= difference <= (2 if name == "check train" else 0.02), name
    on_gpu, on_cpu = record["cuda: translate raw text"], record["cpu: translate raw text"]
    assert on_gpu["bleu"] == on_cpu["bleu"] > 0
    assert 0 < on_gpu["host_share"] < 1
    assert [name for name, result in record.items() if isinstance(result, dict) and "failed" in result] == [
        "profile: translate"
    ]
    assert done.returncode == 1
    assert "Is a directory" in record["profile: translate"]["failed"]
