"""The aligner with a tiny encoder of random weights, in which some French and English words share a vector."""

import copy
import json
import logging
import random
import shutil
import string
from pathlib import Path

import pytest
import torch
from torch.nn.functional import normalize

import torch_smt as smt
from tests.helpers import random_lines, write_bars
from torch_smt.align import pretrained
from torch_smt.align.priors import COSINE, FULL_WEIGHT, MATCH
from torch_smt.formats.link_files import GoldLinks
from torch_smt.text.vocabulary import IndexedText

pytestmark = pytest.mark.slow
transformers = pytest.importorskip("transformers", reason="needs the extra `encoder`")

FRENCH = "chat chien hibou renard loup ours cheval vache poule souris oie âne".split()  # noqa: SIM905
ENGLISH = "cat dog owl fox wolf bear horse cow hen mouse goose donkey".split()  # noqa: SIM905
KNOWN = dict(zip(FRENCH, ENGLISH))
MISLEADING = dict(zip(FRENCH, [*ENGLISH[1:], ENGLISH[0]]))
WINDOW = 20


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("encoder")
    letters = [*string.ascii_letters, *(f"##{letter}" for letter in string.ascii_letters)]
    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *FRENCH, *ENGLISH, *letters]
    ids = {piece: number for number, piece in enumerate(pieces)}
    transformers.BertTokenizer(vocab=ids, do_lower_case=False).save_pretrained(path)
    sizes = {"hidden_size": 64, "num_attention_heads": 2, "intermediate_size": 32, "num_hidden_layers": 3}
    config = transformers.BertConfig(vocab_size=len(ids), max_position_embeddings=WINDOW + 4, **sizes)
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        model = transformers.BertModel(config)
        vectors = model.get_input_embeddings().weight.normal_(std=0.06)
        vectors[[ids[word] for word in ENGLISH]] = vectors[[ids[word] for word in FRENCH]]
    model.save_pretrained(path)
    return path


@pytest.fixture(scope="module")
def loaded(folder):
    return pretrained._load(str(folder), torch.float32, 2 / 3)


@pytest.fixture
def encoder_on_device(loaded, device, monkeypatch):
    """The library builds a model on the device `meta`, which the simulated GPU lacks, so it was loaded beforehand."""
    tokenizer, model = loaded
    monkeypatch.setattr(pretrained, "_load", lambda *arguments: (tokenizer, copy.deepcopy(model)))
    return smt.Encoder("tiny", device=device)


@pytest.fixture(scope="module")
def encoder(folder):
    return smt.Encoder(folder, device="cpu")


def shuffled_corpus(count, translations, longest=7):
    rng = random.Random(1)
    lines = [line.split() for line in random_lines(0, count, FRENCH, longest, repeats=False)]
    return [(" ".join(line), " ".join(translations[word] for word in rng.sample(line, len(line)))) for line in lines]


def share_right(alignments, translations):
    """Returns the right links' share of all that are found or wanted."""
    found = [translations[pair.src_tokens[i]] == pair.tgt_tokens[j] for pair in alignments for i, j in pair.links]
    return sum(found) / max(len(found), sum(len(pair.src_tokens) for pair in alignments))


def matrices(encoder, pairs):
    """Returns each pair's [src, tgt, channels]."""
    src, tgt = (IndexedText.of(side) for side in zip(*pairs))
    table = encoder.similarities(src, tgt)
    shapes = zip(table.starts.tolist(), src.lines.lengths.tolist(), tgt.lines.lengths.tolist())
    return [
        table.values[start : start + rows * columns].view(rows, columns, 2).float() for start, rows, columns in shapes
    ]


def plain_vectors(tokenizer, model, sentence):
    """Reads one sentence with the library's own calls, and a long one a piece at a time in its most central window."""
    encoded = tokenizer(sentence.split(), is_split_into_words=True, add_special_tokens=False)
    ids = encoded["input_ids"]
    vectors = []
    for place in range(len(ids)):
        start = min(max(0, (place - WINDOW // 4) // (WINDOW // 2) * (WINDOW // 2)), max(0, len(ids) - WINDOW))
        window = [tokenizer.cls_token_id, *ids[start : start + WINDOW], tokenizer.sep_token_id]
        layers = model(torch.tensor([window]), output_hidden_states=True).hidden_states
        vectors.append(sum(normalize(layer[0, 1 + place - start], dim=0) for layer in layers[1:3]))
    stacked = torch.stack(vectors).detach()
    return normalize(stacked - stacked.sum(0) / (len(ids) + 2), dim=1), torch.tensor(encoded.word_ids())


def test_similarities_equal_a_plain_loop(loaded, encoder_on_device):
    pairs = [
        ("chat Paris loup", "wolf in Paris cat"),
        ("oie", "goose"),
        (" ".join(FRENCH * 3) + " Lyon", "Lyon dog " + " ".join(ENGLISH * 2)),
    ]
    for (src, tgt), found in zip(pairs, matrices(encoder_on_device, pairs)):
        src_vectors, src_words = plain_vectors(*loaded, src)
        tgt_vectors, tgt_words = plain_vectors(*loaded, tgt)
        scores = 20 * src_vectors @ tgt_vectors.T
        matches = (scores.softmax(0) * scores.softmax(1)).sqrt()
        wanted = torch.zeros_like(found)
        for i in range(len(src.split())):
            for j in range(len(tgt.split())):
                sums = src_vectors[src_words == i].sum(0), tgt_vectors[tgt_words == j].sum(0)
                wanted[i, j, MATCH] = matches[src_words == i][:, tgt_words == j].max()
                wanted[i, j, COSINE] = torch.cosine_similarity(*sums, dim=0)
        torch.testing.assert_close(found, wanted, atol=2e-3, rtol=2e-3)


def test_five_pairs_are_linked_by_the_encoder_alone(encoder_on_device, device):
    corpus = shuffled_corpus(5, KNOWN)
    assert share_right(smt.Aligner(device=device).train(corpus), KNOWN) < 0.8
    assert share_right(smt.Aligner(device=device, encoder=encoder_on_device).train(corpus), KNOWN) == 1


def test_the_weight_falls_if_the_corpus_contradicts_the_encoder(encoder):
    weights = []
    for translations in (KNOWN, MISLEADING):
        aligner = smt.Aligner(smt.AlignSettings(link_rule=False), device="cpu", encoder=encoder)
        assert share_right(aligner.train(shuffled_corpus(300, translations, 4)), translations) > 0.85
        weights.append(aligner.encoder_weight)
    assert weights[0] == FULL_WEIGHT
    assert weights[1] < 0.2


def test_odd_pairs_keep_their_lines(encoder):
    long = " ".join(FRENCH * 20), " ".join(ENGLISH * 20)
    odd = [("", "cat"), long, ("\u200b [SEP] chat " + "x" * 90, "cat \U0001f408"), ("chat " * 300, "cat"), ("", "")]
    aligner = smt.Aligner(device="cpu", encoder=encoder)
    for found in (aligner.train([*odd, *shuffled_corpus(5, KNOWN)]), aligner.align(odd)):
        assert found[0].links == found[4].links == []
        assert share_right([found[1]], KNOWN) > 0.9
        assert (2, 0) in found[2].links
    assert list(aligner.align([])) == []
    assert aligner.align([("", "cat")])[0].links == []


def test_raw_text_reaches_the_encoder_as_typed(encoder):
    found = smt.Aligner(raw=True, device="cpu", encoder=encoder).train([("chat, Qz loup", "wolf qz cat Qz")] * 2)
    matches = matrices(encoder, [("chat , Qz loup", "wolf qz cat Qz")])[0][2, :, MATCH]
    assert int(matches.argmax()) == 3
    assert {(0, 2), (2, 3), (3, 0)} <= set(found[0].links)


def test_the_encoder_can_read_only_the_first_pairs(encoder, caplog):
    aligner = smt.Aligner(device="cpu", encoder=encoder)
    aligner.train([("a b", "a b")] * 5)
    pairs = [("hibou renard loup", "wolf fox owl")] * 3
    with caplog.at_level(logging.INFO, "torch_smt"):
        found = aligner.align(pairs, encoder_pairs=2)
    assert "reads the first 2 of 3 pair(s)" in caplog.text
    assert found[0].links == found[1].links == [(0, 2), (1, 1), (2, 0)]
    aligner.encoder = None
    assert found[2].links == aligner.align(pairs)[2].links != found[0].links


def test_a_checkpoint_keeps_the_weight_and_rule_but_loads_no_encoder(encoder, tmp_path, caplog, monkeypatch):
    corpus = shuffled_corpus(40, KNOWN)
    aligner = smt.Aligner(device="cpu", encoder=encoder)
    links = [set(pair.links) for pair in smt.Aligner(device="cpu", encoder=encoder).train(corpus)]
    aligner.train(corpus, gold=GoldLinks(links, links))
    aligner.save(tmp_path / "a.pt")
    loaded = smt.Aligner.load(tmp_path / "a.pt", device="cpu", encoder=encoder)
    assert loaded.encoder_weight == aligner.encoder_weight
    assert loaded.linker.own_rule.reads_encoder
    assert list(loaded.align(corpus)) == list(aligner.align(corpus))

    monkeypatch.setattr(pretrained, "_load", lambda *_: pytest.fail("an encoder was loaded"))
    bare = smt.Aligner.load(tmp_path / "a.pt", device="cpu")
    assert f"was trained with the encoder {encoder.name}" in caplog.text
    assert share_right(bare.align(corpus), KNOWN) > 0.8


def test_the_command(cli, folder, encoder):
    corpus = shuffled_corpus(5, KNOWN)
    write_bars("corpus", corpus)
    wanted = list(map(str, smt.Aligner(device="cpu", encoder=encoder).train(corpus)))
    assert cli(f"align -i corpus --encoder {folder} --device cpu").lines == wanted
    cli("align -i corpus --save a.pt")
    assert cli(f"align -m a.pt -i - --encoder {folder}", "ours cheval âne ||| donkey bear horse").out == "0-1 1-2 2-0\n"


def test_a_translator_learns_from_the_encoders_links(cli, folder):
    corpus = shuffled_corpus(8, KNOWN)
    write_bars("corpus", corpus)
    right = {}
    for flag in ("", f"--encoder {folder}"):
        cli(f"train -i corpus -o m.pt --pretokenized --preset fast --no-check-inputs --cache stages {flag}")
        system = smt.load("m.pt")
        best = {word: system.table.translations([word])[:1] for word in FRENCH}
        right[flag] = [entries[0][0] == KNOWN[word] for word, entries in best.items() if entries]
    assert not all(right.pop(""))
    assert all(*right.values())
    assert system.provenance.settings["link_words.encoder"] == str(folder)
    assert "only the phrase model" in cli(f"train -i corpus -o m.pt --model word --encoder {folder}", fails=True).err


def test_a_configuration_cannot_choose_the_kernels(folder, encoder, tmp_path):
    changed = Path(shutil.copytree(folder, tmp_path / "changed"))
    config = json.loads((changed / "config.json").read_text())
    (changed / "config.json").write_text(json.dumps({**config, "attn_implementation": "its_own"}))
    pairs = [("chat loup", "wolf cat")]
    assert torch.equal(matrices(smt.Encoder(changed, device="cpu"), pairs)[0], matrices(encoder, pairs)[0])


def test_without_the_extra_the_error_names_it(cli, monkeypatch):
    monkeypatch.setattr(pretrained, "find_spec", lambda name: None)
    write_bars("corpus", [("a", "b")])
    assert "install the extra `encoder`" in cli("align -i corpus --encoder some/name", fails=True).err


@pytest.mark.parametrize("fault", ["no folder", "empty", "no weights", "cut weights", "no tokeniser", "own code"])
def test_a_folder_that_cannot_be_loaded_gets_one_line_and_runs_no_code(cli, folder, fault):
    write_bars("corpus", [("a", "b")])
    damaged = Path(shutil.copytree(folder, "copy")).resolve()
    if fault in ("no folder", "empty"):
        shutil.rmtree(damaged)
    if fault == "empty":
        damaged.mkdir()
    if fault == "no weights":
        (damaged / "model.safetensors").unlink()
    if fault == "cut weights":
        (damaged / "model.safetensors").write_bytes((folder / "model.safetensors").read_bytes()[:5000])
    if fault == "no tokeniser":
        for path in damaged.glob("tokenizer*"):
            path.unlink()
    if fault == "own code":
        (damaged / "own.py").write_text("open('ran', 'w')")
        classes = {"AutoConfig": "own.Config", "AutoModel": "own.Model"}
        (damaged / "config.json").write_text(json.dumps({"model_type": "own", "auto_map": classes}))
    (line,) = cli(f"align -i corpus --encoder {damaged} --quiet", fails=True).err.splitlines()
    assert f"{damaged}: cannot load the encoder: " in line
    assert not Path("ran").exists()
