import json
import os
import shutil
import signal
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import torch_smt as smt
from tests.helpers import ROOT, write_bars
from tests.server.serving import FR_EN, JSON, Client
from torch_smt.runtime import locks
from torch_smt.server import checkpoints
from torch_smt.systems.translator import Translator

SRC = "Le topinambour dort."
TGT = "The sunchoke is sleeping."
CORRECTION = {"q": SRC, "s": TGT, **FR_EN}


def on_disk(path, src):
    return smt.load(path, device="cpu").translate([src])[0]


def test_learning_is_off_by_default(client):
    assert client.post("/suggest", **CORRECTION) == (403, {"error": "Suggestions are disabled on this server."})


def test_a_correction_is_saved_and_in_effect_when_it_is_acknowledged(learner, own_copy):
    own_copy.chmod(0o640)
    assert learner.form("/suggest", **CORRECTION) == (200, {"success": True})
    assert on_disk(own_copy, SRC) == learner.translate(SRC) == TGT
    assert "sunchoke" in learner.translate("Le topinambour est dans le jardin.")
    assert stat.S_IMODE(own_copy.stat().st_mode) == 0o640
    assert list(own_copy.parent.iterdir()) == [own_copy]

    learner.answer("/suggest", q=SRC, s="The artichoke sleeps.")
    assert learner.translate(SRC) == "The artichoke sleeps."
    (rendering,) = learner.answer("/concordance", q="topinambour")["renderings"]
    assert [example["tgt"] for example in rendering["examples"]] == ["The artichoke sleeps."]
    assert smt.load(own_copy).provenance.data["corrections"] == "2 pair(s), through the server"


def test_corrections_at_once_are_all_kept_as_they_were_typed(learner, own_copy):
    pairs = {
        "Le chat\ndort.\n": "The cat\nnaps.\n",
        "Le chat de [X11X] mange.": "[X11X]'s cat eats.",
        "<p>Le <b>chien</b> &amp; moi</p>": "<p>Me &amp; the <b>hound</b></p>",
        "Le lit est petit.": "It is <script>small</script> & low.",
        "\u200b": "...",
    }
    with ThreadPoolExecutor(len(pairs)) as pool:
        list(pool.map(lambda src: learner.answer("/suggest", q=src, s=pairs[src]), pairs))
    assert learner.translate(list(pairs)) == list(pairs.values())
    as_html = learner.translate(list(pairs)[2:4], format="html")
    assert as_html == ["<p>Me &amp; the <b>hound</b></p>", "It is &lt;script&gt;small&lt;/script&gt; &amp; low."]


def test_what_must_not_be_learned(learner, own_copy):
    before = own_copy.read_bytes()
    for headers in (
        {"Origin": "https://a.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": f"{learner.url}.a.example"},
        {"Referer": "https://a.example/page"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "http://a.example", "Host": "a.example"},
    ):
        assert learner.form("/suggest", headers, **CORRECTION)[0] == 403
    assert learner.get("/suggest", **CORRECTION)[0] == 405
    assert learner.post("/suggest", **CORRECTION | {"s": " "})[0] == 400
    assert learner.post("/suggest", **CORRECTION | {"s": "a" * 5001})[0] == 400
    swapped = {"q": "The children are playing in the garden.", "s": "Les enfants jouent dans le jardin."}
    assert "swapped" in learner.post("/suggest", **CORRECTION | swapped)[1]["error"]
    assert own_copy.read_bytes() == before
    assert learner.form("/suggest", {"Origin": learner.url, "Sec-Fetch-Site": "same-origin"}, **CORRECTION)[0] == 200


def test_an_update_beside_the_server_loses_nothing_on_either_side(learner, own_copy, cli):
    learner.answer("/suggest", q=SRC, s=TGT)
    write_bars("new.txt", [("Le chat dort.", "The tomcat naps.")])
    cli("update -m own.pt -i new.txt")
    assert learner.translate(["Le chat dort.", SRC]) == ["The tomcat naps.", TGT]

    # This time no translation shows the server the change before it saves its own.
    write_bars("new.txt", [("Le chien dort.", "The hound naps.")])
    cli("update -m own.pt -i new.txt")
    learner.answer("/suggest", q="Le bébé dort.", s="The infant naps.")
    wanted = [TGT, "The tomcat naps.", "The hound naps.", "The infant naps."]
    assert cli("translate -m own.pt", f"{SRC}\nLe chat dort.\nLe chien dort.\nLe bébé dort.\n").lines == wanted


def test_a_correction_that_cannot_be_saved_is_refused_and_has_no_effect(learner, own_copy, fr_en, monkeypatch):
    before = learner.translate(SRC)
    monkeypatch.setattr(checkpoints, "_SECONDS_FOR_ANOTHER_JOB", 0.01)
    with locks.changing(own_copy):
        assert learner.post("/suggest", **CORRECTION)[0] == 503

    own_copy.chmod(0o444)
    assert learner.post("/suggest", **CORRECTION)[0] == 503
    own_copy.chmod(0o644)

    own_copy.write_bytes(b"half a copy")
    assert learner.post("/suggest", **CORRECTION)[0] == 503
    assert own_copy.read_bytes() == b"half a copy"
    assert learner.translate(SRC) == before

    shutil.copy(fr_en, own_copy)
    assert learner.post("/suggest", **CORRECTION)[0] == 200


def test_a_system_that_is_trained_meanwhile_is_not_written_over(learner, own_copy, fr_en, monkeypatch):
    update = Translator.update

    def slow_update(*arguments, **options):
        shutil.copy(fr_en, own_copy.with_suffix(".new")).replace(own_copy)
        update(*arguments, **options)

    monkeypatch.setattr(Translator, "update", slow_update)
    assert learner.post("/suggest", **CORRECTION)[0] == 503
    assert own_copy.read_bytes() == fr_en.read_bytes()


def test_a_job_that_waits_for_the_lock_is_next(tmp_path, monkeypatch):
    is_waiting = threading.Event()
    monkeypatch.setattr(locks.log, "info", lambda message: is_waiting.set())
    turns = []

    def take_a_turn(name):
        with locks.changing(tmp_path / "m.pt"):
            turns.append(name)

    waiter = threading.Thread(target=take_a_turn, args=["update"])
    with locks.changing(tmp_path / "m.pt"):
        waiter.start()
        is_waiting.wait()
    take_a_turn("server")
    waiter.join()
    assert turns == ["update", "server"]


@contextmanager
def command(*flags):
    words = [sys.executable, "-m", "torch_smt", "serve", "--port", "0", "--device", "cpu", *map(str, flags)]
    environment = os.environ | {"TORCH_SMT_API_KEY": "s3cret"}
    with subprocess.Popen(words, cwd=ROOT, env=environment, stdout=-1, stderr=-1, text=True) as process:
        try:
            ready, _, port = process.stdout.readline().rpartition(":")
            assert ready == "ready at http://127.0.0.1", process.stderr.read()
            yield process, Client(int(port))
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGTERM")
def test_the_command_survives_a_kill_finishes_on_sigterm_and_logs_no_secret(own_copy, tmp_path):
    with command("-m", own_copy, "--learn") as (process, client):
        client.answer("/suggest", q=SRC, s=TGT, api_key="s3cret")
        process.kill()
        logged = process.stderr.read()

    smt.Concordance.train(smt.sample_bitext(), device="cpu").save(tmp_path / "index.pt")
    with command("-m", own_copy, "--concordance", tmp_path / "index.pt") as (process, client):
        answer = client.get("/translate", q=SRC, langpair="fr|en", key="s3cret")[1]
        assert answer["responseData"]["translatedText"] == TGT
        first = client.answer("/concordance", q="chien", api_key="s3cret")["renderings"][0]
        assert first["tgt"] == "dog"
        assert first["examples"][0]["file"] == "train.txt"
        assert client.post("/translate", q=["topinambour", 1], api_key="s3cret2", **FR_EN)[0] == 403

        # The answer "100 Continue" shows that the server has begun on this request.
        body = json.dumps({"q": [SRC] * 50, "api_key": "s3cret", **FR_EN}).encode()
        with client.connect() as connection:
            headers = JSON | {"Content-Length": len(body), "Expect": "100-continue"}
            connection.request("POST", "/translate", headers=headers)
            assert connection.sock.recv(1000).startswith(b"HTTP/1.1 100")
            process.send_signal(signal.SIGTERM)
            with pytest.raises(OSError):  # it takes no more
                while True:
                    client.get("/health")
            connection.send(body)
            assert json.load(connection.getresponse()) == {"translatedText": [TGT] * 50}
        assert process.wait() == 0
        logged += process.stdout.read() + process.stderr.read()
    assert "translates raw text from fr to en" in logged
    assert not any(secret in logged for secret in ("s3cret", "topinambour", "sunchoke"))
