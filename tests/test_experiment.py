import json
import logging
import os
import subprocess
import sys

import pytest

import torch_smt as smt
from recipes import experiment
from tests.helpers import ROOT, free_port, write, write_bars
from torch_smt.systems.parts.registry import all_parts

pytestmark = pytest.mark.slow

SAMPLE = smt.sample_bitext()
TEST = smt.sample_bitext("test")
TRAIN, DEV = SAMPLE[20:], SAMPLE[:20]
CORPUS = '[corpora.fr]\ntrain = ["train"]\ndev = ["dev"]\ntest = ["test"]\n'
QUICK = "[baseline]\nsettings = { tuning_rounds = 1 }\n"


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Runs a configuration on the sample, and returns its results."""
    monkeypatch.chdir(tmp_path)
    for name, corpus in {"train": TRAIN, "dev": DEV, "test": TEST}.items():
        write_bars(name, corpus)

    def run(text, *flags):
        write("study.toml", [text])
        experiment.main(["study.toml", "-o", "out", "--device", "cpu", *flags])
        return json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))

    return run


def stage_files(folder):
    return {path: path.stat().st_mtime_ns for path in (folder / "out" / "stages.cache").rglob("*.pt")}


def test_the_tiny_study_fills_its_folder(tmp_path):
    config = ROOT / "recipes" / "experiments" / "tiny.toml"
    experiment.main([str(config), "-o", str(tmp_path), "--device", "cpu"])
    assert (tmp_path / "config-as-run.toml").read_text() == config.read_text()
    table = json.loads((tmp_path / "results.json").read_text("utf-8"))["table"]
    bleu = {(row["variant"], row["pairs"]): row["scores"]["BLEU"] for row in table}
    assert bleu["baseline", 200]["mean"] > bleu["baseline", 100]["mean"] > bleu["words", 100]["mean"] > 30
    run = tmp_path / "sample" / "words" / "100-pairs-seed-1"
    translations = smt.read_lines(run / "test.out")
    assert smt.load(run / "model.pt", device="cpu").translate(TEST.src) == translations
    assert smt.score_translations(translations, TEST.tgt).bleu == bleu["words", 100]["runs"][1]
    assert f"| sample | 100 | words | {bleu['words', 100]['mean']:.2f} ± " in (tmp_path / "results.md").read_text(
        "utf-8"
    )
    for plot in ("perplexity", "scores", "learning-curves"):
        assert (tmp_path / "sample" / f"{plot}.png").read_bytes().startswith(b"\x89PNG")


def test_the_baseline_is_the_system_of_train_and_each_stage_can_be_dropped(study):
    train = smt.Bitext.of(list(TRAIN) * 5)
    write_bars("train", train)
    variant = f"[variants.bare]\nwithout = {[*all_parts(), 'extra_links', 'reordering']}"
    baseline, bare = study(f"seeds = [3]\n{CORPUS}{QUICK}{variant}")["runs"]
    trained = smt.train(train, dev=DEV, settings=smt.TrainSettings(tuning_rounds=1, seed=3), device="cpu")
    assert baseline["weights"] == {name: list(weights) for name, weights in trained.weights.items()}
    assert bare["weights"].keys() - {"lm", "jump"} <= set(experiment.FEATURES)
    gone = {"class_lm", "neural_words", "global_lexicon", "context", "reordering"}
    assert gone <= baseline["weights"].keys()
    assert not gone & bare["weights"].keys()


@pytest.mark.parametrize("model", ["phrase", "word"])
def test_a_variant_that_changes_only_the_search_trains_nothing_again(model, study, tmp_path, caplog):
    config = f"{CORPUS}{QUICK}model = '{model}'\n"
    study(config)
    before = stage_files(tmp_path)
    caplog.clear()
    with caplog.at_level(logging.INFO, "torch_smt"):
        study(f"{config}[variants.narrow]\nsearch = {{ beam = 1 }}")
    assert len(before) > 3
    assert stage_files(tmp_path) == before
    assert "weights: taken from" in caplog.text
    assert ", pass " not in caplog.text
    assert smt.load("out/fr/narrow/seed-0/model.pt", device="cpu").search.beam == 1


def test_a_stopped_study_resumes_and_changed_data_is_noticed(study, tmp_path, monkeypatch):
    config = f"{CORPUS}{QUICK}[variants.words]\nmodel = 'word'"

    def stop(*arguments, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="130"):
        patch.setattr(smt.WordSystem, "tune", stop)
        study(config)
    finished = json.loads((tmp_path / "out/fr/baseline/seed-0/result.json").read_text("utf-8"))
    baseline, words = study(config)["runs"]
    assert baseline["seconds"] == finished["seconds"]
    assert words["scores"]["BLEU"] > 50
    write_bars("test", TEST[:5])
    study(config, "--variants", "baseline")
    assert len(smt.read_lines("out/fr/baseline/seed-0/test.out")) == 5


def test_judging_on_dev_translates_each_half_with_the_others_weights(study, tmp_path, monkeypatch):
    (tmp_path / "test").unlink()
    calls = []
    tune, translate = smt.Translator.tune, smt.Translator.translate

    def noting_tune(system, dev, **options):
        before = list(calls)
        bleu = tune(system, dev, **options)
        calls[:] = [*before, ("tune", list(dev.src))]  # without the translation by which it scores itself
        return bleu

    def noting_translate(system, lines):
        calls.append(("translate", list(lines)))
        return translate(system, lines)

    monkeypatch.setattr(smt.Translator, "tune", noting_tune)
    monkeypatch.setattr(smt.Translator, "translate", noting_translate)
    (run,) = study(f"judge = 'dev'\ncheckpoints = false\n{CORPUS}{QUICK}")["runs"]
    first, second = list(DEV.src[::2]), list(DEV.src[1::2])
    assert calls == [("tune", second), ("translate", first), ("tune", first), ("translate", second)]
    assert (
        run["scores"]["BLEU"] == smt.score_translations(smt.read_lines("out/fr/baseline/seed-0/dev.out"), DEV.tgt).bleu
    )
    assert not list((tmp_path / "out" / "fr").rglob("*.pt"))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (f"seed = [1]\n{CORPUS}", "'seed' is unknown"),
        (f"seeds = [1, 1]\n{CORPUS}", "seeds must differ"),
        (f"seeds = 3\n{CORPUS}", "seeds must be of type list"),
        (f"{CORPUS}pretokenised = true", "corpora.fr: 'pretokenised' is unknown"),
        (f"{CORPUS}sizes = [1000]", "a size must be from 1 to 258"),
        (CORPUS.replace('["test"]', '["tset"]'), "tset"),
        (f"{CORPUS}[variants.a]\nsetings = {{}}", "variants.a: 'setings' is unknown"),
        (f"{CORPUS}[variants.a.settings]\nphrase_lenght = 3", "variants.a.settings: 'phrase_lenght' is unknown"),
        (f"{CORPUS}[variants.a.settings]\norder = 9", "variants.a.settings: order must be at most"),
        (f"{CORPUS}[variants.a.search]\nbean = 3", "'bean' is unknown"),
        (f"{CORPUS}[variants.a]\nwithout = ['tree']", "'tree' is unknown"),
        (f"{CORPUS}[variants.a]\nwithout = ['rarety']", "'rarety' is unknown"),
        (f"{CORPUS}[variants.a]\nmodel = 'word'\nalign = {{ pieces = false }}", "align is not for the word model"),
        (f"{CORPUS}[variants.'../a']", "names a folder"),
        (f"{CORPUS}[variants", "study.toml: "),
    ],
)
def test_a_mistake_is_refused_before_any_training(config, message, study, tmp_path, capfd):
    with pytest.raises(SystemExit, match="1"):
        study(config)
    assert message in capfd.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["ablation", "ladder"])
def test_a_shipped_study_fits_the_real_corpora(name, shared_data):
    table = experiment.tomllib.loads((ROOT / "recipes" / "experiments" / f"{name}.toml").read_text("utf-8"))
    runs = experiment.plan(experiment.Study(**table), shared_data)
    assert len(runs) == len(table["corpora"]) * (1 + len(table["variants"])) * len(table.get("seeds", [0]))


def test_two_workers_run_a_study_together(study, tmp_path):
    (alone,) = study(f"{CORPUS}{QUICK}")["runs"]
    local = ["--master-addr", "127.0.0.1", "--master-port", free_port(), "--nproc-per-node", "2"]
    recipe = [ROOT / "recipes" / "experiment.py", "study.toml", "-o", "shared", "--device", "cpu"]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "torch.distributed.run", *local, *recipe]
    printed = subprocess.check_output(command, text=True, env=environment)
    (together,) = json.loads((tmp_path / "shared" / "results.json").read_text("utf-8"))["runs"]
    assert together["scores"] == pytest.approx(alone["scores"], abs=3)
    assert printed == (tmp_path / "shared" / "results.md").read_text("utf-8")
