"""Run a study from one TOML file: each variant of a baseline, on each corpus, with each seed. A rerun resumes.

docs/experiments.md describes the file, and recipes/experiments holds three. This recipe uses only the public API, so
copy it and change what you need: `phrase_system` wires the stages, and `Variant` lists what a variant can say.
"""

import argparse
import dataclasses
import hashlib
import json
import random
import re
import statistics
import sys
import time
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import torch_smt as smt

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MODELS = ("phrase", "word", "locution")
# fmt: off
STAGES = (
    "preorder", "extra_links", "class_lm", "affix_lm", "networks", "global_lexicon", "trees", "transliterator",
    "close_matches",
)
FEATURES = (
    "translation", "words", "phrases", "copies", "reordering", "rarity", "unlinked", "missing", "readings", "new_words",
    "class_lm", "affix_lm", "neural_words", "neural_lexicon", "neural_jumps", "global_lexicon", "context",
    "close_matches", "rescoring", "fertility", "distortion", "null", "locutions", "misses",
)
# fmt: on
FEWEST_PAIRS_FOR_NETWORKS = 1000

Result = dict[str, Any]


# The configuration. The fields of these three classes are the keys that it may have.


@dataclass(frozen=True)
class Study:
    corpora: dict = field(default_factory=dict)  # a Corpus by name
    baseline: dict = field(default_factory=dict)  # a Variant
    variants: dict = field(default_factory=dict)  # by name, the keys in which a Variant differs from the baseline
    seeds: list = field(default_factory=lambda: [0])
    judge: str = "test"  # or "dev": tune on each half of the dev set and translate the other, without the test set
    checkpoints: bool = True


@dataclass(frozen=True)
class Corpus:
    train: list = field(default_factory=list)  # a src and a tgt file, or one file of pairs
    dev: list = field(default_factory=list)
    test: list = field(default_factory=list)
    hold_out: int = 0  # in place of dev: so many pairs from the end of train
    pretokenized: bool = False
    sizes: list = field(default_factory=list)  # train on so many pairs, which each seed draws anew


@dataclass(frozen=True)
class Variant:
    model: str = "phrase"
    settings: dict = field(default_factory=dict)  # fields of TrainSettings
    align: dict = field(default_factory=dict)  # fields of AlignSettings, for the phrase model
    without: list = field(default_factory=list)  # STAGES that the phrase model does without
    remove: list = field(default_factory=list)  # FEATURES to take out before tuning, if the system has them
    search: dict = field(default_factory=dict)  # fields of SearchSettings, set after tuning


@dataclass(frozen=True)
class Run:
    corpus_name: str
    variant_name: str
    corpus: Corpus
    variant: Variant
    size: int  # 0 for the whole corpus
    seed: int

    @property
    def name(self) -> str:
        size = f"{self.size}-pairs-" if self.size else ""
        return f"{self.corpus_name}/{self.variant_name}/{size}seed-{self.seed}"


def check(condition: bool, message: str) -> None:
    if not condition:
        raise smt.SmtError(message)


def check_names(names: Any, known: Any, place: str) -> None:
    for name in names:
        check(name in list(known), f"{place}: {name!r} is unknown; choose from {', '.join(known)}")


def from_table(kind: type, table: Any, place: str) -> Any:
    """Makes a dataclass from a TOML table, and refuses a key that it lacks or a value of another type."""
    check(isinstance(table, dict), f"{place} must be a table")
    defaults = dataclasses.asdict(kind())
    check_names(table, defaults, place)
    for key, value in table.items():
        wanted = type(defaults[key])
        fits = type(value) is wanted or (type(value), wanted) == (int, float)
        check(fits, f"{place}: {key} must be of type {wanted.__name__}, not {value!r}")
    try:
        return kind(**table)
    except smt.SmtError as error:
        raise smt.SmtError(f"{place}: {error}") from None


def read_variant(baseline: dict, changes: Any, place: str) -> Variant:
    """A variant's tables are merged with the baseline's key by key. Its other values replace the baseline's."""
    from_table(Variant, changes, place)
    tables = {key: baseline.get(key, {}) | value for key, value in changes.items() if isinstance(value, dict)}
    variant = Variant(**baseline | changes | tables)
    check_names([variant.model], MODELS, f"{place}.model")
    check_names(variant.without, STAGES, f"{place}.without")
    check_names(variant.remove, FEATURES, f"{place}.remove")
    from_table(smt.TrainSettings, variant.settings, f"{place}.settings")
    from_table(smt.AlignSettings, variant.align, f"{place}.align")
    from_table(smt.SearchSettings, variant.search, f"{place}.search")
    for key in ("seed", "translation_memory"):
        check(key not in variant.settings, f"{place}.settings: a study does not take {key}")
    for key in ("without", "align"):
        if getattr(variant, key):
            check(variant.model == "phrase", f"{place}: {key} is not for the {variant.model} model")
    return variant


def read_corpus(table: Any, folder: Path, judge: str, place: str) -> Corpus:
    corpus = from_table(Corpus, table, place)
    paths = {part: [str(folder / str(name)) for name in getattr(corpus, part)] for part in ("train", "dev", "test")}
    if judge == "dev":
        paths["test"] = []
    corpus = dataclasses.replace(corpus, **paths)
    check(bool(corpus.train), f"{place} needs train")
    check(judge == "dev" or bool(corpus.test), f"{place} needs test")
    check(bool(corpus.dev) != (corpus.hold_out > 0), f"{place} needs either dev or hold_out")
    check(all(len(files) <= 2 for files in paths.values()), f"{place}: a text is one file of pairs, or two files")
    pairs = len(read_texts(corpus)["train"])
    for size in corpus.sizes:
        check(type(size) is int and 0 < size <= pairs, f"{place}: a size must be from 1 to {pairs}, not {size!r}")
    return corpus


def plan(study: Study, folder: Path) -> list[Run]:
    """Lists the runs. It checks every key and reads every file first, so that no mistake costs a training."""
    check_names([study.judge], ("test", "dev"), "judge")
    check(bool(study.corpora), "there is no [corpora.NAME] table")
    check("baseline" not in study.variants, "the name baseline is taken: its table is [baseline]")
    check(bool(study.seeds) and all(type(seed) is int and seed >= 0 for seed in study.seeds), "seeds must be numbers")
    check(len(set(study.seeds)) == len(study.seeds), "seeds must differ")
    for name in [*study.corpora, *study.variants]:
        check(bool(re.fullmatch(r"\w[\w+-]*", name)), f"{name!r} names a folder: use letters, digits, _, + and -")
    variants = {"baseline": read_variant({}, study.baseline, "baseline")}
    for name, changes in study.variants.items():
        variants[name] = read_variant(study.baseline, changes, f"variants.{name}")
    corpora = {
        name: read_corpus(table, folder, study.judge, f"corpora.{name}") for name, table in study.corpora.items()
    }
    return [
        Run(corpus_name, variant_name, corpus, variant, size, seed)
        for corpus_name, corpus in corpora.items()
        for size in sorted(set(corpus.sizes)) or [0]
        for seed in study.seeds
        for variant_name, variant in variants.items()
    ]


# One run.


def read_texts(corpus: Corpus) -> dict[str, smt.Bitext]:
    train = smt.read_bitext(*corpus.train)
    texts = {"train": train}
    for part in ("dev", "test"):
        if getattr(corpus, part):
            texts[part] = smt.read_bitext(*getattr(corpus, part), languages=train.languages)
    if corpus.hold_out:
        check(corpus.hold_out < len(train), f"{corpus.train[0]} has too few pairs to hold out {corpus.hold_out}")
        texts["train"] = train[: -corpus.hold_out]
        texts["dev"] = train[-corpus.hold_out :]
    return texts


def drawn(train: smt.Bitext, size: int, seed: int) -> smt.Bitext:
    """Under one seed, a smaller draw is a part of each larger one."""
    rows = list(range(len(train)))
    random.Random(seed).shuffle(rows)
    return train[sorted(rows[:size])] if size else train


def phrase_system(corpus: smt.EncodedCorpus, variant: Variant, settings: smt.TrainSettings, cache: Path) -> Any:
    """With no stage left out, this is the system of `smt.train`."""
    stages = set(STAGES) - set(variant.without)
    is_neural = len(corpus) >= FEWEST_PAIRS_FOR_NETWORKS
    seeded = {"seed": settings.seed, "cache": cache}
    links = smt.link_words(corpus, smt.AlignSettings(**variant.align), cache=cache)
    if "preorder" in stages and settings.word_order != "off":
        links = smt.preorder(links, always=settings.word_order == "on", **seeded)
    corpus = links.corpus
    phrase_links = links if "extra_links" in stages else smt.LinkedCorpus.of(corpus, links.tolist())
    table = smt.build_phrase_table(phrase_links, settings.phrase_length, cache=cache)
    parts = {"lm": smt.train_language_model(corpus, settings, cache=cache)}
    if "class_lm" in stages and settings.classes:
        parts["class_lm"] = smt.train_class_model(corpus, settings.classes, cache=cache)
    if "affix_lm" in stages and settings.classes:
        parts["affix_lm"] = smt.train_affix_model(corpus, cache=cache)
    if "networks" in stages and is_neural and settings.neural_passes:
        kinds = ("words", "lexicon", "jumps")
        parts["networks"] = [smt.train_network(links, kind, passes=settings.neural_passes, **seeded) for kind in kinds]
    if "global_lexicon" in stages and is_neural and settings.neural_passes:
        parts["global_lexicon"] = smt.train_global_lexicon(corpus, **seeded)
    if is_neural and settings.rescorer_passes:
        parts["rescorer"] = smt.train_rescorer(links, passes=settings.rescorer_passes, **seeded)
    if "trees" in stages and settings.context_trees:
        parts["trees"] = smt.grow_context_trees(links, cache=cache)
    if "transliterator" in stages:
        parts["transliterator"] = smt.train_transliterator(links, cache=cache)
    if "close_matches" not in stages or not settings.close_matches:
        parts["close_matches"] = False
    system = smt.PhraseSystem(links, table, **parts)
    if settings.beam:
        translations = max(system.search.translations, min(settings.beam // 2, smt.SearchSettings().translations))
        system.search = dataclasses.replace(system.search, beam=settings.beam, translations=translations)
    return system


def training_curves(system: Any) -> list[tuple[str, float]]:
    """Each pass of EM, or each twentieth of a network's training, with its perplexity."""
    if isinstance(system, smt.WordSystem):
        return list(system.table.perplexities)
    networks = system.networks if isinstance(system, smt.PhraseSystem) else {}
    return [(f"{kind} network", value) for kind, network in networks.items() for value in network.perplexities]


def run_translator(run: Run, study: Study, device: str, cache: Path, save: Any) -> Result:
    texts = read_texts(run.corpus)
    train = drawn(texts["train"], run.size, run.seed)
    settings = smt.TrainSettings(**run.variant.settings, seed=run.seed)
    options = {"pretokenized": run.corpus.pretokenized, "device": device}
    if run.variant.model == "phrase":
        system = phrase_system(smt.encode(train, settings=settings, **options), run.variant, settings, cache)
    else:
        untuned = dataclasses.replace(settings, tuning_rounds=0, translation_memory="off")
        system = smt.train(train, model=run.variant.model, settings=untuned, cache=cache, **options)
    for feature in run.variant.remove:
        if feature in system.weights:
            system.remove_feature(feature)

    # A fold is a checkpoint's name, the pairs to tune on, and the pairs to translate.
    dev = texts["dev"]
    if study.judge == "dev":
        first, second = dev[: len(dev) // 2], dev[len(dev) // 2 :]
        folds = [("model-for-first-half.pt", second, first), ("model-for-second-half.pt", first, second)]
    else:
        folds = [("model.pt", dev, texts["test"])]
    untuned_weights = dict(system.weights)
    tuning_search = system.search
    translations = []
    for name, tuning_pairs, judged_pairs in folds:
        system.weights = untuned_weights
        system.search = tuning_search
        if settings.tuning_rounds:
            system.tune(tuning_pairs, rounds=settings.tuning_rounds, metric=settings.tuning_metric, cache=cache)
        system.search = dataclasses.replace(tuning_search, **run.variant.search)
        translations += system.translate(judged_pairs.src)
        save(system, name)
    scores = smt.score_translations(translations, texts[study.judge].tgt, pretokenized=run.corpus.pretokenized)
    return {
        "pairs": len(train),
        "scores": {"BLEU": scores.bleu, "chrF": scores.chrf},
        "signature": scores.signature,
        "perplexities": training_curves(system),
        "weights": dict(system.weights),
        "output": translations,
    }


def file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def run_digest(run: Run, study: Study) -> str:
    """A finished run is done again if its settings, its data, the release or this recipe has changed."""
    files = [file_digest(path) for path in (*run.corpus.train, *run.corpus.dev, *run.corpus.test, __file__)]
    facts = [files, run.corpus.hold_out, run.corpus.pretokenized, run.variant, study.judge, study.checkpoints]
    return hashlib.sha256(repr([smt.__version__, *facts]).encode()).hexdigest()


def write(path: Path, text: str) -> None:
    """A kill leaves the old file or the new one."""
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text, "utf-8", newline="\n")
    partial.replace(path)


def result_of(run: Run, study: Study, args: argparse.Namespace, is_writer: bool) -> Result:
    folder = args.output / run.name
    path = folder / "result.json"
    digest = run_digest(run, study)
    if path.exists() and (result := json.loads(path.read_text("utf-8")))["digest"] == digest:
        return result
    folder.mkdir(parents=True, exist_ok=True)

    def save(model: Any, name: str) -> None:
        if is_writer:
            path.unlink(missing_ok=True)  # it described the checkpoint that this one replaces
            if study.checkpoints:
                model.save(folder / name)

    start, cpu_start = time.perf_counter(), time.process_time()
    result = {"corpus": run.corpus_name, "variant": run.variant_name, "seed": run.seed, "digest": digest}
    result |= run_translator(run, study, args.device, args.output / "stages.cache" / run.corpus_name, save)
    result |= {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - cpu_start}
    result |= {"settings": dataclasses.asdict(run.variant), "version": smt.__version__}
    if is_writer:
        write(folder / f"{study.judge}.out", "".join(f"{line}\n" for line in result["output"]))
        write(path, json.dumps(result, ensure_ascii=False, indent=1))
        scores = ", ".join(f"{name} {score:.2f}" for name, score in result["scores"].items())
        print(f"{run.name}: {scores}", file=sys.stderr)
    return result


# The table and the plots. A row holds the runs that differ only in their seed.


def summarise(runs: list[Run], results: list[Result], judge: str) -> list[Result]:
    groups = defaultdict(list)
    for run, result in zip(runs, results):
        groups[run.corpus_name, run.size, run.variant_name].append(result)
    corpora = {run.corpus_name: run.corpus for run in runs}
    references = {name: read_texts(corpus)[judge].tgt for name, corpus in corpora.items()}
    rows = []
    for (corpus, size, variant), group in groups.items():
        row = {"corpus": corpus, "pairs": group[0]["pairs"], "variant": variant, "runs": len(group), "scores": {}}
        for metric in group[0]["scores"]:
            scores = [result["scores"][metric] for result in group]
            deviation = statistics.stdev(scores) if len(scores) > 1 else None
            row["scores"][metric] = {"mean": statistics.mean(scores), "deviation": deviation, "runs": scores}
        if variant != "baseline":
            outputs = [result["output"] for result in group]
            baseline = [result["output"] for result in groups[corpus, size, "baseline"]]
            row["same_output"] = outputs == baseline
            options = {"pretokenized": corpora[corpus].pretokenized}
            for test in smt.compare_runs(outputs, baseline, references[corpus], **options):
                gain = {"gain": test.score - test.baseline, "gain_interval": test.interval, "p_value": test.p_value}
                row["scores"][test.metric] |= gain
        row["seconds"] = statistics.mean(result["seconds"] for result in group)
        row["perplexities"] = group[0]["perplexities"]
        rows.append(row)
    return rows


def markdown(rows: list[Result], study: Study) -> str:
    table = []
    for row in rows:
        cells = {"corpus": row["corpus"], "pairs": f"{row['pairs']:,}", "variant": row["variant"]}
        for metric, score in row["scores"].items():
            spread = "" if score["deviation"] is None else f" ± {score['deviation']:.2f}"
            cells[metric] = f"{score['mean']:.2f}{spread}"
            if "gain" in score:
                gain = f"{score['gain']:+.2f} (p = {score['p_value']:.3f})"
                cells[f"{metric} gain"] = "same output" if row["same_output"] else gain
        table.append(cells | {"seconds": f"{row['seconds']:.1f}"})
    titles = list(dict.fromkeys(title for cells in sorted(table, key=len, reverse=True) for title in cells))
    lines = [titles, ["---"] * len(titles), *([cells.get(title, "") for title in titles] for cells in table)]
    notes = [f"Scores are on the {study.judge} set. Seconds leave out the stages that an earlier run had made."]
    if len(study.seeds) > 1:
        notes.append(f"A score is the mean of {len(study.seeds)} seeds, ± their standard deviation.")
    elif any("same_output" in row for row in rows):
        notes.append("With one seed, p compares two outputs and not two systems.")
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n" + "\n".join(notes) + "\n"


def plot_perplexities(rows: list[Result], path: Path) -> None:
    """Variants that share their training share a panel."""
    panels = {}
    for row in rows:
        if row["perplexities"]:
            panels.setdefault(json.dumps(row["perplexities"]), row)
    if not panels:
        return
    figure = Figure(figsize=(7, 2.6 * len(panels)), layout="constrained")
    for axes, row in zip(figure.subplots(len(panels), squeeze=False).flat, panels.values()):
        curves = defaultdict(dict)
        for number, (model, perplexity) in enumerate(row["perplexities"], 1):
            curves[model][number] = perplexity
        for model, curve in curves.items():
            axes.plot(curve.keys(), curve.values(), marker=".", label=model)
        axes.set(title=row["variant"], xlabel="pass", ylabel="training perplexity", yscale="log")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend()
    figure.savefig(path)


def plot_scores(rows: list[Result], path: Path) -> None:
    metrics = list(dict.fromkeys(metric for row in rows for metric in row["scores"]))
    figure = Figure(figsize=(2 + 2.8 * len(metrics), 1.2 + 0.35 * len(rows)), layout="constrained")
    for axes, metric in zip(figure.subplots(1, len(metrics), sharey=True, squeeze=False).flat, metrics):
        for place, row in enumerate(rows):
            if score := row["scores"].get(metric):
                axes.errorbar(score["mean"], -place, xerr=score["deviation"], fmt="o", color="C0", capsize=3)
                axes.plot(score["runs"], [-place] * row["runs"], "|", color="black")
        axes.set_yticks(range(0, -len(rows), -1), [row["variant"] for row in rows])
        axes.set(xlabel=metric, ylim=(0.5 - len(rows), 0.5))
        axes.grid(alpha=0.3)
    figure.suptitle("Mean and standard deviation, with a tick for each seed", fontsize="medium")
    figure.savefig(path)


def plot_learning_curves(rows: list[Result], path: Path) -> None:
    metrics = list(dict.fromkeys(metric for row in rows for metric in row["scores"]))
    sizes = sorted({row["pairs"] for row in rows})
    figure = Figure(figsize=(2 + 3.5 * len(metrics), 3.5), layout="constrained")
    panels = figure.subplots(1, len(metrics), squeeze=False)[0]
    for axes, metric in zip(panels, metrics):
        for variant, marker in zip(dict.fromkeys(row["variant"] for row in rows), cycle("sxo^vD")):
            curve = {row["pairs"]: row["scores"][metric] for row in rows if row["variant"] == variant}
            means = [score["mean"] for score in curve.values()]
            deviations = [score["deviation"] or 0 for score in curve.values()]
            axes.errorbar(list(curve), means, deviations, marker=marker, fillstyle="none", capsize=3, label=variant)
        axes.set(xlabel="training pairs", ylabel=metric, xscale="log")
        axes.minorticks_off()
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path)


def report(runs: list[Run], results: list[Result], study: Study, folder: Path) -> None:
    rows = summarise(runs, results, study.judge)
    brief = [{key: value for key, value in result.items() if key != "output"} for result in results]
    write(folder / "results.json", json.dumps({"table": rows, "runs": brief}, ensure_ascii=False, indent=1))
    write(folder / "results.md", markdown(rows, study))
    for corpus in dict.fromkeys(row["corpus"] for row in rows):
        own = [row for row in rows if row["corpus"] == corpus]
        largest = [row for row in own if row["pairs"] == own[-1]["pairs"]]
        plot_perplexities(largest, folder / corpus / "perplexity.png")
        plot_scores(largest, folder / corpus / "scores.png")
        if len(largest) < len(own):
            plot_learning_curves(own, folder / corpus / "learning-curves.png")
    print(markdown(rows, study), end="")


def run_study(args: argparse.Namespace) -> None:
    text = "\n".join(smt.read_lines(args.config)) + "\n"
    try:
        study = from_table(Study, tomllib.loads(text), "the top level")
        check_names(args.corpora, study.corpora, "--corpora")
        check_names(args.variants, ["baseline", *study.variants], "--variants")
        corpora = {name: table for name, table in study.corpora.items() if name in (args.corpora or study.corpora)}
        runs = plan(dataclasses.replace(study, corpora=corpora), args.data or args.config.parent)
    except (smt.SmtError, tomllib.TOMLDecodeError) as error:
        raise smt.SmtError(f"{args.config}: {error}") from None
    if args.variants:
        runs = [run for run in runs if run.variant_name in ("baseline", *args.variants)]
    with smt.workers(args.device) as rank:
        smt.configure(quiet=args.quiet or rank > 0)
        args.output.mkdir(parents=True, exist_ok=True)
        if rank == 0:
            write(args.output / "config-as-run.toml", text)
        results = [result_of(run, study, args, is_writer=rank == 0) for run in runs]
        if rank == 0:
            report(runs, results, study, args.output)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path, metavar="CONFIG.toml")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: checkpoints/CONFIG")
    parser.add_argument("--data", type=Path, metavar="DIR", help="where the corpora's paths start; default: by CONFIG")
    parser.add_argument("--corpora", nargs="+", default=[], metavar="NAME", help="run only these")
    parser.add_argument("--variants", nargs="+", default=[], metavar="NAME", help="run only these and the baseline")
    parser.add_argument("--device", default="auto")
    parser.add_argument("--quiet", action="store_true", help="do not report each stage")
    args = parser.parse_args(arguments)
    args.output = args.output or Path("checkpoints", args.config.stem)
    try:
        run_study(args)
    except (smt.SmtError, OSError) as error:
        parser.exit(1, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "stopped: the same command goes on from here\n")


if __name__ == "__main__":
    main()
