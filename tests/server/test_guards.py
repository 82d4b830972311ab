import base64
import json
import logging
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.server.serving import FR_EN, JSON, serving
from torch_smt.server import gate
from torch_smt.server.settings import Limits
from torch_smt.systems.translator import Translator

ASKED = {"q": "Le chien dort.", **FR_EN}


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:80", "127.0.0.1:5000", "[::1]:5000", "[::1]"])
def test_loopbacks_own_names_are_answered(client, host):
    assert client.get("/health", {"Host": host}) == (200, {"status": "ok"})


@pytest.mark.parametrize("host", ["a.example", "127.0.0.1.a.example", "localhost.a.example:80", "0.0.0.0", "", "[::]"])
def test_other_names_are_not(client, host):
    assert client.get("/languages", {"Host": host})[0] == 403
    assert client.post("/translate", {"Host": host}, **ASKED)[0] == 403


def test_another_address_takes_any_name_but_needs_the_key(fr_en):
    key = "s3+cret"
    with serving(fr_en, as_if_on="0.0.0.0", key=key, learns=False) as client:
        assert client.post("/translate", {"Host": "mt.example"}, api_key=key, **ASKED)[0] == 200
        assert client.post("/translate", {"Authorization": f"Bearer {key}"}, **ASKED)[0] == 200
        basic = base64.b64encode(f"anyone:{key}".encode()).decode()
        assert client.post("/translate", {"Authorization": f"Basic {basic}"}, **ASKED)[0] == 200
        assert client.send("GET", f"/translate?q=a&langpair=fr|en&key={key}")[0] == 200
        assert client.get("/languages")[0] == 200

        for path in ("/translate", "/detect", "/align", "/check", "/concordance"):
            assert "API key" in client.post(path, s="The dog.", **ASKED)[1]["error"]
            assert client.post(path, api_key="s3", s="The dog.", **ASKED) == (403, {"error": "Invalid API key"})
        for wrong in ([key], True, "\ud800", "é"):
            assert client.post("/translate", api_key=wrong, **ASKED)[0] in (400, 403)
        assert client.post("/translate", {"Authorization": "Basic é"}, **ASKED)[0] == 400
        assert client.get("/translate", q="a", langpair="fr|en", key="no")[1]["code"] == 403


def test_the_size_limit_holds_however_the_request_comes(fr_en):
    body = json.dumps({**ASKED, "q": "a " * 600}).encode()
    with serving(fr_en, limits=Limits(max_bytes=1000)) as client:
        assert client.post("/translate", **ASKED)[0] == 200
        assert client.send("POST", "/translate", body, JSON)[0] == 413
        assert client.get("/translate", q="a " * 600, langpair="fr|en")[1]["code"] == 413

        # Neither of these bodies ever ends, so the refusal cannot have waited for that.
        never_ending = [
            ({"Content-Length": "1000000000"}, b""),
            ({"Transfer-Encoding": "chunked"}, b"%x\r\n%s\r\n" % (600, b"a" * 600) * 2),
        ]
        for headers, start in never_ending:
            with client.connect() as connection:
                connection.request("POST", "/check", headers=headers)
                connection.send(start)
                assert json.load(connection.getresponse()) == {"error": "Invalid request: it has over 1,000 bytes"}


def test_a_body_that_stalls_is_given_up(client, monkeypatch):
    monkeypatch.setattr(gate, "_SECONDS_FOR_A_BODY", 0.01)
    assert client.send("POST", "/translate", None, {"Content-Length": "10"})[0] == 408


def test_a_full_queue_refuses_and_then_takes_requests_again(fr_en, monkeypatch):
    has_begun = threading.Event()
    may_end = threading.Event()
    stream = Translator.stream

    def held_up(*arguments):
        has_begun.set()
        may_end.wait()
        return stream(*arguments)

    monkeypatch.setattr(Translator, "stream", held_up)
    with serving(fr_en, limits=Limits(max_queue=1)) as client, ThreadPoolExecutor(1) as pool:
        first = pool.submit(client.post, "/translate", **ASKED)
        has_begun.wait()
        refused = client.post("/translate", **ASKED)
        health = client.get("/health")
        may_end.set()
        assert refused[0] == 429
        assert health[0] == 200
        assert first.result()[0] == 200
        assert client.post("/translate", **ASKED)[0] == 200


def test_a_bug_shows_the_text_to_nobody(client, monkeypatch, caplog):
    def failing(system, gaps, *others):
        raise KeyError(gaps[0].text)

    monkeypatch.setattr(Translator, "stream", failing)
    with caplog.at_level(logging.DEBUG):
        answer = client.post("/translate", **ASKED)
    assert answer == (500, {"error": "Internal server error"})
    assert "KeyError" in caplog.text
    assert "chien" not in caplog.text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--host 0.0.0.0", "needs an API key"),
        ("--host ::", "needs an API key"),
        ("--api-key-file empty", "must hold one key"),
        ("--port 70000", "the port must be"),
        ("--max-queue 0", "at least 1"),
        ("--src-lang de", "its src language is fr, and not de"),
        ("--src-lang fr --src-lang fr", "given twice for one system"),
        ("-m own.pt", "both translate fr to en"),
        ("-m own.pt --learn", "two outputs"),
        ("-m untagged.pt --src-lang fr", "untagged.pt: does not name both its languages: give --tgt-lang"),
        ("-m read-only.pt --learn", "is read-only"),
    ],
)
def test_the_command_refuses(cli, own_copy, tmp_path, locution_system, monkeypatch, flags, message):
    monkeypatch.delenv("TORCH_SMT_API_KEY", raising=False)
    bind = socket.socket.bind

    def only_to_loopback(listener, address):
        assert address[0] == "127.0.0.1"
        bind(listener, address)

    monkeypatch.setattr(socket.socket, "bind", only_to_loopback)
    locution_system.save("untagged.pt")
    (tmp_path / "empty").write_text("\n")
    (tmp_path / "read-only.pt").touch(0o444)
    assert message in cli(f"serve -m own.pt --port 0 {flags}", fails=True).err


def test_a_port_in_use_is_told_before_any_loading(cli, client):
    assert "cannot listen" in cli(f"serve -m missing.pt --port {client.port}", fails=True).err
