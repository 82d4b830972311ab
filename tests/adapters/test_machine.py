import re

import pytest

import torch_smt as smt
from tests.helpers import ROOT, write

pytest.importorskip("machine.translation", reason="needs the extra adapters")

from torch_smt.adapters.machine import SmtWordAlignmentModel


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """Runs the manual's example, and returns its variables."""
    folder = tmp_path_factory.mktemp("machine")
    write(folder / "train.fr", [*smt.sample_bitext().src, "Bonjour."])
    write(folder / "train.en", [*smt.sample_bitext().tgt, ""])
    code = re.search(r"```py\n(.*?)```", (ROOT / "docs" / "pipelines.md").read_text("utf-8"), re.DOTALL)[1]
    names = {"path": folder / "machine.pt"}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        exec(code, names)
    return names


def test_a_corpus_gets_the_aligners_links_and_probabilities(example):
    rows = example["rows"]
    aligner = smt.Aligner.load(example["path"])
    translations = {(src, tgt): probability for src, tgt, probability in aligner.translations()}
    assert len(rows) == len(smt.sample_bitext()) + 1
    assert example["trainer"].stats.train_corpus_size == len(rows) - 1
    for row, pair in zip(rows, aligner.align([(row.source_text, row.target_text) for row in rows])):
        assert [tuple(link) for link in row.aligned_word_pairs] == pair.links
        assert [link.alignment_score for link in row.aligned_word_pairs] == pytest.approx(pair.probabilities, abs=1e-4)
        expected = [translations.get((pair.src_tokens[i], pair.tgt_tokens[j]), 0) for i, j in pair.links]
        assert [link.translation_score for link in row.aligned_word_pairs] == pytest.approx(expected)


def test_a_saved_model_counts_tokens_that_are_empty_or_hold_spaces(example):
    model = SmtWordAlignmentModel(example["path"])
    matrix = model.align(["", "une", "voiture", "rouge"], ["a", "red", "car", "in New York"])
    assert (matrix.row_count, matrix.column_count) == (4, 4)
    assert matrix[2, 2]
    assert matrix[3, 1]
    assert model.align([], ["a"]).row_count == 0
    assert model.align_batch([]) == []


def test_words_are_looked_up_by_spelling_or_index(example):
    model = example["model"]
    dog = model.target_words.index("dog")
    assert model.target_words[dog] == "dog"
    assert model.get_translation_score("chien", "dog") > 0.9
    assert model.get_translation_score(model.source_words.index("chien"), dog) > 0.9
    assert model.get_translation_score("unseen", "dog") == 0
    assert list(model.get_translation_table(0.5)["chien"]) == ["dog"]
    assert sum(probability for _, probability in model.get_translations(None)) == pytest.approx(1)
    assert model.source_words.index(None) in model.special_symbol_indices


def test_mistakes_are_refused(example, tmp_path):
    with pytest.raises(smt.SmtError, match="not been trained"):
        SmtWordAlignmentModel().align(["a"], ["b"])
    with pytest.raises(smt.SmtError, match="call train first"):
        SmtWordAlignmentModel().create_trainer(example["corpus"]).save()
    with pytest.raises(smt.SmtError, match="list of tokens"):
        example["model"].align("le chien", "the dog")
    raw = smt.Aligner(raw=True)
    raw.train(smt.sample_bitext()[:20])
    raw.save(tmp_path / "raw.pt")
    with pytest.raises(smt.SmtError, match="raw text"):
        SmtWordAlignmentModel(tmp_path / "raw.pt")
