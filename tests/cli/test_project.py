import json
from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import write

TGT = ["The dog is sleeping.", "The cat is hungry."]
CONLL = ["Le O", "chien B-X", "dort O", ". O", "", "Le O", "chat B-Y", "a O", "faim O", ". O"]
TOKENS = [["Le", "chien", "dort", "."], ["Le", "chat", "a", "faim", "."]]
LABELS = [["O", "B-X", "O", "O"], ["O", "B-Y", "O", "O", "O"]]
SPANS = [
    {"id": 7, "text": "Le chien dort.", "label": [[3, 8, "X"]]},
    {"text": "Le chat a faim.", "tokens": [{"id": 0}], "spans": [{"start": 3, "end": 7, "label": "Y", "text": "chat"}]},
]
NUMBERED = [
    line
    for tokens, labels in zip(TOKENS, LABELS)
    for line in [
        "# text = ...",
        *(f"{n}\t{word}\t{label}\t-" for n, (word, label) in enumerate(zip(tokens, labels), 1)),
        "",
    ]
]
FILES = {
    "conll": CONLL,
    "conll 2003": ["-DOCSTART- -X- -X- O", "", *(line.replace(" ", " NN B-NP ") for line in CONLL), " ", ""],
    "numbered": NUMBERED,
    "labels": [json.dumps({"tokens": tokens, "ner_tags": labels}) for tokens, labels in zip(TOKENS, LABELS)],
    "spans": [*map(json.dumps, SPANS), ""],
    "array": json.dumps(SPANS, indent=1).split("\n"),
}


@pytest.fixture(scope="module")
def aligner():
    trained = smt.Aligner(raw=True, device="cpu")
    trained.train(smt.sample_bitext())
    return trained


@pytest.fixture
def project(cli, aligner):
    aligner.save("a.pt")

    def run(lines, flags="", tgt=TGT, fails=False):
        return cli(f"project -m a.pt -i {write('given', lines)} --tgt {write('tgt', tgt)} {flags}", fails=fails)

    return run


@pytest.mark.parametrize("form", FILES)
def test_every_form_of_file_gives_the_same_spans(project, form):
    records = map(json.loads, project(FILES[form], "--format jsonl").lines)
    spans = [
        [(span["start"], span["end"], span["label"], span["text"]) for span in record["spans"]] for record in records
    ]
    assert spans == [[(4, 7, "X", "dog")], [(4, 7, "Y", "cat")]]


def test_columns_come_back_as_columns_with_the_label_last(project):
    rows = [line.split("\t") for line in project(CONLL, "--scheme BIOES").lines]
    assert rows[0] == ["The", "_", "O"]
    assert rows[1][::2] == ["dog", "S-X"]
    assert 0.5 < float(rows[1][1]) <= 1
    assert [row[0] for row in rows[3:7]] == ["sleeping", ".", "", "The"]


def test_records_keep_their_id_and_tell_what_was_lost(project):
    project(FILES["spans"], "-o out.jsonl --min-confidence 1")
    first, _ = map(json.loads, smt.read_lines("out.jsonl"))
    assert first == {"id": 7, "text": TGT[0], "spans": [], "lost": [[3, 8, "X"]]}


def test_given_tokens_are_kept(project):
    first, _ = map(json.loads, project(FILES["labels"], "--pretokenized").lines)
    assert first["tokens"] == ["The", "dog", "is", "sleeping."]
    assert first["labels"] == ["O", "B-X", "O", "O"]
    assert first["confidences"] == [None, first["spans"][0]["confidence"], None, None]
    assert (first["spans"][0]["start"], first["spans"][0]["end"]) == (1, 2)


@pytest.mark.parametrize(
    ("lines", "tgt", "message"),
    [
        ([*CONLL[:2], "dort VERB"], TGT, "given, line 3: expected a JSON record, or a token and a label"),
        ([FILES["spans"][0], '{"text": "a", "spans": [[0, 2, "X"]]}'], TGT, "given, line 2: the span from 0 to 2"),
        ([FILES["spans"][0], '{"text": "a"}'], TGT, "given, line 2: expected a list in one of the fields"),
        ([FILES["spans"][0], "{"], TGT, "given, line 2: expected one whole JSON record"),
        (CONLL, TGT[:1], "given has 2 sentences but tgt has 1 lines"),
        (CONLL, [TGT[0], ""], "tgt, line 2: is empty"),
    ],
)
def test_bad_input_names_its_line_and_leaves_no_output(project, lines, tgt, message):
    assert message in project(lines, "-o out", tgt, fails=True).err
    assert not Path("out").exists()
