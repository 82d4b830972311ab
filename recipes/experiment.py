"""Run a study from one TOML file: each variant of a baseline, on each corpus, with each seed. A rerun resumes.

docs/experiments.md describes the file, and recipes/experiments holds three. This recipe uses only the public API, so
copy it and change what you need: `Variant` lists what a variant can say, and `run_translator` and `run_em` act on it.
"""

import argparse
import hashlib
import json
import random
import re
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import asdict, dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import torch_smt as smt

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

EM_MODELS = {
    kind.__name__: kind for kind in (smt.Model1, smt.Model2, smt.DiagonalModel, smt.Hmm, smt.Model3, smt.Model4)
}
# fmt: off
PARTS = [
    "anchors", "negation", "readings", "new_words", "transliterator", "class_lm", "affix_lm", "neural_words",
    "neural_lexicon", "neural_jumps", "global_lexicon", "trees", "close_matches", "rescorer", "letters",
    "dictionary", "extra_links",
]
FEATURES = [
    "translation", "words", "phrases", "copies", "reordering", "rarity", "unlinked", "missing", "fertility",
    "distortion", "null", "locutions", "misses", "likeness",
]
# fmt: on
FEWEST_PAIRS_FOR_NETWORKS = 1000
KEYS_OF_MODEL = {
    "phrase": ["settings", "without", "search", "align"],
    "word": ["settings", "without", "search"],
    "locution": ["settings", "without", "search"],
    "em": ["settings", "passes", "smoothing"],
}
Result = dict[str, Any]


# 1. The configuration. The fields of these three classes are the keys that it may have.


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
    gold: str = ""  # links of the pairs of train from gold_line on, for an AER
    gold_line: int = 1


@dataclass(frozen=True)
class Variant:
    model: str = "phrase"  # a translator's, or "em" for alignment models alone
    settings: dict = field(default_factory=dict)  # fields of TrainSettings
    align: dict = field(default_factory=dict)  # fields of AlignSettings
    without: list = field(default_factory=list)  # PARTS and FEATURES to take out before tuning, if the system has them
    search: dict = field(default_factory=dict)  # fields of SearchSettings, set after tuning
    passes: dict = field(default_factory=dict)  # of each of EM_MODELS, in the order written
    smoothing: float = 0.0  # of EM


@dataclass(frozen=True)
class Run:
    """One variant on one corpus, with one seed."""

    name: str  # of its folder
    labels: Result  # its corpus and variant by name, and its seed
    corpus: Corpus
    variant: Variant
    size: int  # 0 for the whole corpus


def check(condition: bool, message: str) -> None:
    if not condition:
        raise smt.SmtError(message)


def check_names(names: Iterable[str], known: Collection[str], place: str) -> None:
    for name in names:
        check(name in list(known), f"{place}: {name!r} is unknown; choose from {', '.join(known)}")


def from_table(kind: type, table: Any, place: str) -> Any:
    """Makes a dataclass from a TOML table, and refuses a key that it lacks or a value of another type."""
    check(isinstance(table, dict), f"{place} must be a table")
    defaults = asdict(kind())
    check_names(table, defaults, place)
    for key, value in table.items():
        wanted = bool if defaults[key] is None else type(defaults[key])  # None leaves a switch to the data
        fits = type(value) is wanted or (type(value) is int and wanted is float)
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
    check_names([variant.model], KEYS_OF_MODEL, f"{place}.model")
    for key, value in asdict(variant).items():
        is_allowed = key == "model" or key in KEYS_OF_MODEL[variant.model]
        check(is_allowed or not value, f"{place}: {key} is not for the {variant.model} model")
    check_names(variant.without, FEATURES + PARTS if variant.model == "phrase" else FEATURES, f"{place}.without")
    check_names(variant.passes, EM_MODELS, f"{place}.passes")
    check(all(type(n) is int and n >= 0 for n in variant.passes.values()), f"{place}.passes must be whole numbers")
    check(variant.model != "em" or any(variant.passes.values()), f"{place} needs passes")
    from_table(smt.TrainSettings, variant.settings, f"{place}.settings")
    from_table(smt.AlignSettings, variant.align, f"{place}.align")
    from_table(smt.SearchSettings, variant.search, f"{place}.search")
    for key in ("seed", "translation_memory"):
        check(key not in variant.settings, f"{place}.settings: a study does not take {key}")
    return variant


def read_corpus(table: Any, folder: Path, judge: str, place: str) -> Corpus:
    corpus = from_table(Corpus, table, place)
    paths = {part: [str(folder / str(name)) for name in getattr(corpus, part)] for part in ("train", "dev", "test")}
    if judge == "dev":
        paths["test"] = []
    corpus = replace(corpus, **paths, gold=corpus.gold and str(folder / corpus.gold))
    check(bool(corpus.train), f"{place} needs train")
    check(judge == "dev" or bool(corpus.test), f"{place} needs test")
    check(bool(corpus.dev) != (corpus.hold_out > 0), f"{place} needs either dev or hold_out")
    check(all(len(files) <= 2 for files in paths.values()), f"{place}: a text is one file of pairs, or two files")
    pairs = len(read_texts(corpus)["train"])
    for size in corpus.sizes:
        check(type(size) is int and 0 < size <= pairs, f"{place}: a size must be from 1 to {pairs}, not {size!r}")
    return corpus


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
    if corpus.gold:
        end = corpus.gold_line - 1 + len(smt.read_links(corpus.gold).sure)
        check(corpus.pretokenized, f"{corpus.gold} counts tokens, so its corpus must be pretokenized")
        check(corpus.gold_line >= 1 and end <= len(train), f"{corpus.gold} does not fit train from gold_line on")
        texts["gold"] = train[corpus.gold_line - 1 : end]
    return texts


def plan(study: Study, folder: Path) -> list[Run]:
    """Lists the runs. It checks every key and reads every file first, so that no mistake costs a training."""
    check_names([study.judge], ["test", "dev"], "judge")
    check(bool(study.corpora), "there is no [corpora.NAME] table")
    check("baseline" not in study.variants, "the name baseline is taken: its table is [baseline]")
    check(bool(study.seeds) and all(type(seed) is int and seed >= 0 for seed in study.seeds), "seeds must be numbers")
    check(len(set(study.seeds)) == len(study.seeds), "seeds must differ")
    for name in [*study.corpora, *study.variants]:
        check(bool(re.fullmatch(r"\w[\w+-]*", name)), f"{name!r} names a folder: use letters, digits, _, + and -")
    variants = {"baseline": read_variant({}, study.baseline, "baseline")}
    for name, changes in study.variants.items():
        variants[name] = read_variant(study.baseline, changes, f"variants.{name}")
    runs = []
    for corpus_name, table in study.corpora.items():
        corpus = read_corpus(table, folder, study.judge, f"corpora.{corpus_name}")
        for size, seed, name in product(sorted(set(corpus.sizes)) or [0], study.seeds, variants):
            leaf = f"{size}-pairs-seed-{seed}" if size else f"seed-{seed}"
            labels = {"corpus": corpus_name, "variant": name, "seed": seed}
            runs.append(Run(f"{corpus_name}/{name}/{leaf}", labels, corpus, variants[name], size))
    return runs


# 2. One run.


@dataclass(frozen=True)
class Job:
    """What a run works with."""

    variant: Variant
    settings: smt.TrainSettings
    corpus: Corpus
    texts: dict[str, smt.Bitext]
    judge: str
    device: str
    cache: Path  # all runs on a corpus share it, so that each stage is made once
    save: Callable[[Any, str], None]  # takes a model, and its checkpoint's name


def run_em(job: Job) -> Result:
    options = {"pretokenized": job.corpus.pretokenized, "settings": job.settings, "device": job.device}
    em = smt.EM(smt.encode(job.texts["train"], **options), smoothing=job.variant.smoothing, cache=job.cache)
    for name, passes in job.variant.passes.items():
        if passes:
            em.train(EM_MODELS[name](), passes)
    job.save(em, "model.pt")
    scores = {"perplexity": em.perplexity(job.texts[job.judge])}
    if job.corpus.gold:
        scores["AER"] = smt.score_links(em.align(job.texts["gold"]), smt.read_links(job.corpus.gold)).aer
    output = [" ".join(f"{i}-{j}" for i, j in links) for links in em.align(job.texts[job.judge])]
    return {"scores": scores, "perplexities": em.perplexities, "output": output}


def phrase_system(job: Job) -> smt.PhraseSystem:
    """Wires the stages as `smt.train` does. A stage of your own goes here."""
    settings, cache = job.settings, job.cache
    seeded = {"seed": settings.seed, "cache": cache}
    corpus = smt.encode(job.texts["train"], pretokenized=job.corpus.pretokenized, settings=settings, device=job.device)
    links = smt.link_words(corpus, smt.AlignSettings(**job.variant.align), cache=cache)
    if settings.word_order != "off":
        links = smt.preorder(links, always=settings.word_order == "on", **seeded)
    corpus = links.corpus
    phrase_links = smt.LinkedCorpus.of(corpus, links.tolist()) if "extra_links" in job.variant.without else links
    table = smt.build_phrase_table(phrase_links, settings.phrase_length, prune=settings.prune_phrases, cache=cache)

    # A part that the variant does without is trained all the same, since the baseline has put it in the cache.
    parts = {"transliterator": smt.train_transliterator(links, cache=cache)}
    parts["close_matches"] = bool(settings.close_matches)
    if settings.classes:
        parts["class_lm"] = smt.train_class_model(corpus, settings.classes, cache=cache)
        parts["affix_lm"] = smt.train_affix_model(corpus, cache=cache)
    if settings.context_trees:
        parts["trees"] = smt.grow_context_trees(links, cache=cache)
    if settings.neural_passes and len(corpus) >= FEWEST_PAIRS_FOR_NETWORKS:
        for kind in ("words", "lexicon", "jumps"):
            parts[f"neural_{kind}"] = smt.train_network(links, kind, passes=settings.neural_passes, **seeded)
        parts["global_lexicon"] = smt.train_global_lexicon(corpus, **seeded)
    if settings.rescorer_passes and len(corpus) >= FEWEST_PAIRS_FOR_NETWORKS:
        parts["rescorer"] = smt.train_rescorer(links, passes=settings.rescorer_passes, **seeded)
    parts |= {name: False for name in job.variant.without if name in PARTS and name != "extra_links"}

    system = smt.PhraseSystem(links, table, lm=smt.train_language_model(corpus, settings, cache=cache), **parts)
    if settings.beam:
        translations = max(system.search.translations, min(settings.beam // 2, smt.SearchSettings().translations))
        system.search = replace(system.search, beam=settings.beam, translations=translations)
    return system


def untuned_system(job: Job) -> smt.Translator:
    if job.variant.model == "phrase":
        system = phrase_system(job)
    else:
        settings = replace(job.settings, translation_memory="off")
        options = {"pretokenized": job.corpus.pretokenized, "device": job.device, "cache": job.cache}
        system = smt.train(job.texts["train"], model=job.variant.model, settings=settings, **options)
    for feature in job.variant.without:
        if feature in system.weights:
            system.remove_feature(feature)
    return system


def run_translator(job: Job) -> Result:
    system = untuned_system(job)
    untuned_weights = dict(system.weights)
    tuning_search = system.search

    # A fold is a checkpoint's name, the pairs to tune on, and the pairs to translate.
    dev = job.texts["dev"]
    if job.judge == "dev":
        # Alternate lines make halves of the same kind of text, even if the set runs from one book into another.
        odd, even = dev[::2], dev[1::2]
        folds = [("model-for-odd-lines.pt", even, odd), ("model-for-even-lines.pt", odd, even)]
    else:
        folds = [("model.pt", dev, job.texts["test"])]
    output = [""] * len(job.texts[job.judge])
    for first_line, (name, tuning_pairs, judged_pairs) in enumerate(folds):
        system.weights = untuned_weights
        system.search = tuning_search
        if rounds := job.settings.tuning_rounds:
            system.tune(tuning_pairs, rounds=rounds, metric=job.settings.tuning_metric, cache=job.cache)
        system.search = replace(tuning_search, **job.variant.search)
        output[first_line :: len(folds)] = system.translate(judged_pairs.src)
        job.save(system, name)

    scores = smt.score_translations(output, job.texts[job.judge].tgt, pretokenized=job.corpus.pretokenized)
    perplexities = list(system.table.perplexities) if job.variant.model == "word" else []
    if job.variant.model == "phrase":
        for kind, network in system.networks.items():
            perplexities += [(f"{kind} network", value) for value in network.perplexities]
    return {
        "scores": {"BLEU": scores.bleu, "chrF": scores.chrf},
        "signature": scores.signature,
        "perplexities": perplexities,
        "weights": dict(system.weights),
        "output": output,
    }


def digest_of(run: Run, study: Study) -> str:
    """A finished run is done again if its settings, its data, the release or this recipe has changed."""
    corpus = run.corpus
    paths = filter(None, [*corpus.train, *corpus.dev, *corpus.test, corpus.gold, __file__])
    files = [hashlib.sha256(Path(path).read_bytes()).hexdigest() for path in paths]
    facts = [corpus.hold_out, corpus.pretokenized, corpus.gold_line, run.variant, study.judge, study.checkpoints]
    return hashlib.sha256(repr([smt.__version__, files, facts]).encode()).hexdigest()


def write(path: Path, text: str) -> None:
    """A kill leaves the old file or the new one."""
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text, "utf-8", newline="\n")
    partial.replace(path)


def result_of(run: Run, study: Study, args: argparse.Namespace, is_writer: bool) -> Result:
    folder = args.output / run.name
    path = folder / "result.json"
    digest = digest_of(run, study)
    if path.exists() and (result := json.loads(path.read_text("utf-8")))["digest"] == digest:
        return result
    folder.mkdir(parents=True, exist_ok=True)

    def save(model: Any, name: str) -> None:
        if is_writer:
            path.unlink(missing_ok=True)  # it described the checkpoint that this one replaces
            if study.checkpoints:
                model.save(folder / name)

    texts = read_texts(run.corpus)
    if run.size:  # under one seed, a smaller draw is a part of each larger one
        rows = list(range(len(texts["train"])))
        random.Random(run.labels["seed"]).shuffle(rows)
        texts["train"] = texts["train"][sorted(rows[: run.size])]
    settings = smt.TrainSettings(**run.variant.settings, seed=run.labels["seed"])
    cache = args.output / "stages.cache" / run.labels["corpus"]
    job = Job(run.variant, settings, run.corpus, texts, study.judge, args.device, cache, save)

    start, cpu_start = time.perf_counter(), time.process_time()
    result = run.labels | (run_em(job) if run.variant.model == "em" else run_translator(job))
    result |= {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - cpu_start}
    result |= {"pairs": len(texts["train"]), "settings": asdict(run.variant), "version": smt.__version__}
    if is_writer:
        write(folder / f"{study.judge}.out", "".join(f"{line}\n" for line in result["output"]))
        write(path, json.dumps(result | {"digest": digest}, ensure_ascii=False, indent=1))
        print(run.name, *(f"{name} {score:.2f}" for name, score in result["scores"].items()), file=sys.stderr)
    return result | {"digest": digest}


# 3. The table and the plots. A row holds the runs that differ only in their seed.


def summarise(runs: list[Run], results: list[Result], judge: str) -> list[Result]:
    groups = defaultdict(list)
    for result in results:
        groups[result["corpus"], result["pairs"], result["variant"]].append(result)
    corpora = {run.labels["corpus"]: run.corpus for run in runs}
    references = {name: read_texts(corpus)[judge].tgt for name, corpus in corpora.items()}
    rows = []
    for (corpus, pairs, variant), group in groups.items():
        row = {"corpus": corpus, "pairs": pairs, "variant": variant, "runs": len(group), "scores": {}}
        row["seconds"] = statistics.mean(result["seconds"] for result in group)
        row["perplexities"] = group[0]["perplexities"]
        for metric in group[0]["scores"]:
            scores = [result["scores"][metric] for result in group]
            deviation = statistics.stdev(scores) if len(scores) > 1 else None
            row["scores"][metric] = {"mean": statistics.mean(scores), "deviation": deviation, "runs": scores}
        baseline = groups[corpus, pairs, "baseline"]
        if variant != "baseline" and "BLEU" in group[0]["scores"] and "BLEU" in baseline[0]["scores"]:
            ours, theirs = ([result["output"] for result in side] for side in (group, baseline))
            row["same_output"] = ours == theirs
            for test in smt.compare_runs(ours, theirs, references[corpus], pretokenized=corpora[corpus].pretokenized):
                gain = {"gain": test.score - test.baseline, "gain_interval": test.interval, "p_value": test.p_value}
                row["scores"][test.metric] |= gain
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
    """A variant whose passes are the same as another's, or the start of them, needs no panel of its own."""
    panels = []
    for row in sorted(rows, key=lambda row: -len(row["perplexities"])):
        passes = [tuple(point) for point in row["perplexities"]]
        if passes and all(passes != shown[: len(passes)] for _, shown in panels):
            panels.append((row["variant"], passes))
    if not panels:
        return
    figure = Figure(figsize=(7, 2.8 * len(panels)), layout="constrained")
    for axes, (variant, passes) in zip(figure.subplots(len(panels), squeeze=False).flat, panels):
        for model in dict(passes):
            points = [(number, value) for number, (name, value) in enumerate(passes, 1) if name == model]
            axes.plot(*zip(*points), marker=".", label=model)
        axes.set(title=variant, xlabel="pass", ylabel="training perplexity", yscale="log")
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
    figure = Figure(figsize=(4.5 * len(metrics), 3.8), layout="constrained")
    for axes, metric in zip(figure.subplots(1, len(metrics), squeeze=False).flat, metrics):
        for variant in dict.fromkeys(row["variant"] for row in rows if metric in row["scores"]):
            curve = [row["scores"][metric] for row in rows if row["variant"] == variant]
            deviations = [score["deviation"] or 0 for score in curve]
            axes.errorbar(sizes, [score["mean"] for score in curve], deviations, marker=".", capsize=3, label=variant)
        axes.set(xlabel="training pairs", ylabel=metric, xscale="log")
        axes.minorticks_off()
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.legend()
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


# 4. The command.


def run_study(args: argparse.Namespace) -> None:
    text = "\n".join(smt.read_lines(args.config)) + "\n"
    try:
        study = from_table(Study, tomllib.loads(text), "the top level")
        check_names(args.corpora, study.corpora, "--corpora")
        check_names(args.variants, ["baseline", *study.variants], "--variants")
        corpora = {name: study.corpora[name] for name in args.corpora or study.corpora}
        runs = plan(replace(study, corpora=corpora), args.data or args.config.parent)
    except (smt.SmtError, tomllib.TOMLDecodeError) as error:
        raise smt.SmtError(f"{args.config}: {error}") from None
    if args.variants:
        runs = [run for run in runs if run.labels["variant"] in ("baseline", *args.variants)]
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
