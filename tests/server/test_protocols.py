import asyncio
import json
import os
import subprocess
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from urllib.error import HTTPError

import jsonschema
import pytest
from libretranslatepy import LibreTranslateAPI

import torch_smt as smt
from tests.helpers import ROOT, tokenized_sample
from tests.server.serving import EN_FR, FR_EN, JSON, serving
from torch_smt.server.checkpoints import ServedSystem
from torch_smt.server.languages import apertium_codes, listed_directions, nearest_direction, tag_of
from torch_smt.server.service import Service

DOG = "Le chien dort dans la cuisine."
LINES = list(smt.sample_bitext("test").src)


def multipart(fields):
    parts = [
        f'--cut\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n{text}\r\n' for name, text in fields.items()
    ]
    return f"{''.join(parts)}--cut--\r\n".encode(), {"Content-Type": "multipart/form-data; boundary=cut"}


def test_every_way_to_ask_gives_what_python_gives(client, system):
    text = "Ma sœur a acheté une voiture rouge.\r\n\r\n  Où est le musée ?\n"
    (wanted,) = system.translate([text])
    assert wanted.count("\n") == 3
    libre = (200, {"translatedText": wanted})
    assert client.post("/translate", q=text, **FR_EN) == libre
    assert client.post("/translate", q=text, format=None, api_key="", alternatives="0", **FR_EN) == libre
    assert client.form("/translate", q=text, format="", **FR_EN) == libre
    assert client.send("POST", "/translate", *multipart({"q": text, **FR_EN})) == libre
    apy = (200, {"responseData": {"translatedText": wanted}, "responseDetails": None, "responseStatus": 200})
    assert client.get("/translate", q=text, langpair="fra|eng", markUnknown="no") == apy
    assert client.form("/translate", q=text, langpair="fr|en_US", markUnknown="no") == apy
    assert client.translate(["", *LINES, " "]) == ["", *system.translate(LINES), " "]


def test_clients_at_once_each_get_their_own_translation(client, system):
    with ThreadPoolExecutor(12) as pool:
        assert list(pool.map(client.translate, LINES * 3)) == system.translate(LINES) * 3


def test_alternatives_and_details_are_those_of_the_nbest_list(client, system):
    text = "Le chien mange le topinambour."
    ((best, *others),) = system.nbest([text], 3)
    answer = client.answer("/translate", q=text, alternatives=2, details=True)
    assert answer["alternatives"] == [other.text for other in others]
    assert len(others) == 2
    (segment,) = answer["details"]
    assert segment["links"] == [list(link) for link in best.links]
    assert segment["confidence"] == pytest.approx(best.confidence, abs=0.001)
    assert segment["srcTokens"][:2] == ["le", "chien"]
    assert [text[problem["start"] : problem["end"]] for problem in segment["problems"]] == ["topinambour"]
    assert client.answer("/translate", q=[text], alternatives=2)["alternatives"] == [answer["alternatives"]]


def test_auto_tells_each_text_and_leaves_the_target_language_alone(client):
    texts = [DOG, "The children [X4X] are playing [X9X] in the street."]
    answer = client.answer("/translate", q=texts, source="auto")
    assert [found["language"][:2] for found in answer["detectedLanguage"]] == ["fr", "en"]
    assert answer["translatedText"] == [client.translate(DOG), texts[1]]
    page = f"<style>{'the { width: thing } ' * 30}</style><p>{DOG}</p>"
    assert client.translate(DOG) in client.translate(page, source="auto", format="html")


def test_weblates_codes_come_through_in_their_order(client):
    answer = client.answer("/translate", q="Le [X3X]chat[X10X] noir de [X22X] dort.", details=True)
    assert [word for word in ("[X3X]", "[X10X]", "[X22X]") if word in answer["translatedText"]] == sorted(
        ("[X3X]", "[X10X]", "[X22X]"), key=answer["translatedText"].index
    )
    assert "[X22X]" in answer["details"][0]["srcTokens"]
    assert "{:" not in json.dumps(answer)


def test_weblates_trial_of_a_new_service_passes_without_english_to_german(client):
    assert client.translate(["test"], source="en", target="de") == ["test"]
    assert client.post("/translate", q="test", source="en", target="de")[0] == 400


def test_a_request_as_omegat_writes_it(client):
    query = "q=Le+%3Cf0%3Echien%3C%2Ff0%3E+mange+le+topinambour+de+http%3A%2F%2Fa.example%2Ftopinambour"
    _, marked = client.send("GET", f"/translate?{query}&markUnknown=yes&langpair=fr|en&key=")
    _, plain = client.send("GET", f"/translate?{query}&markUnknown=no&langpair=fr|en&key=")
    text = marked["responseData"]["translatedText"]
    assert "<f0>dog</f0>" in text
    assert text.count("*") == 1
    assert " *topinambour" in text
    assert text.replace("*", "") == plain["responseData"]["translatedText"]


def test_the_lists_of_languages(client):
    assert client.get("/languages")[1] == [
        {"code": "en", "name": "English", "targets": ["fr-CA", "fr"]},
        {"code": "fr", "name": "French", "targets": ["en"]},
        {"code": "fr-CA", "name": "French (CA)", "targets": []},
    ]
    pairs = ["|".join(pair.values()) for pair in client.get("/listPairs")[1]["responseData"]]
    assert pairs == ["fra|eng", "fr|en", "eng|fra_CA", "en|fr_CA", "eng|fra", "en|fr"]
    assert all(client.get("/translate", q="a", langpair=pair)[0] == 200 for pair in pairs)


@pytest.mark.parametrize(
    ("code", "wanted"),
    [
        ("pt", "pt"),
        ("pb", "pt-BR"),
        ("por_BR", "pt-BR"),
        ("pt-AO", "pt"),
        ("zt", "zh-TW"),
        ("zh", "zh-CN"),
        ("sr-Cyrl", None),
    ],
)
def test_a_code_finds_the_nearest_variety(code, wanted):
    offered = [("en", tag) for tag in ("pt-BR", "pt", "zh-TW", "zh-CN", "sr-Latn")]
    assert nearest_direction("en", tag_of(code), offered) == (wanted and ("en", wanted))


def test_one_variety_is_never_passed_off_as_another(client):
    assert nearest_direction("pt", "pt-BR", [("pt-PT", "pt-BR")]) == ("pt-PT", "pt-BR")
    assert nearest_direction("pt-BR", "pt-PT", [("pt-PT", "pt-BR")]) is None
    assert client.post("/translate", q=DOG, source="fr-FR", target="fr-CA")[0] == 400
    assert client.translate(DOG, source="fr", target="fra") == DOG


def test_a_listed_code_keeps_its_script():
    assert listed_directions([("ppk", "zh-TW")]) == [("ppk", "zh-TW"), ("ppk", "zh-Hant")]
    assert [apertium_codes(tag)[0] for tag in ("de", "zh-Hant", "ppk", "x-own")] == ["deu", "zho_Hant", "ppk", "x_own"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"q": None}, "Invalid request: missing q parameter"),
        ({"q": ""}, "Invalid request: missing q parameter"),
        ({"q": []}, "Invalid request: missing q parameter"),
        ({"target": None}, "Invalid request: missing target parameter"),
        ({"q": ["secret", 3]}, "q parameter"),
        ({"q": {"secret": 1}}, "q parameter"),
        ({"q": "secret\0"}, "NUL"),
        ({"q": "secret\ud800"}, "q parameter"),
        ({"q": ["secret\ud800"]}, "surrogate"),
        ({"q": ["a"] * 1001}, "request (1001) exceeds text limit (1000)"),
        ({"q": f"&#{'9' * 5000};", "format": "html"}, "too long"),
        ({"q": "<p>a" * 10_001, "format": "html"}, "over 10,000 segments"),
        ({"source": "de"}, "de is not supported"),
        ({"source": "auto", "target": "de"}, "de is not supported"),
        ({"source": ["fr"]}, "source parameter"),
        ({"target": "\ud800"}, "target parameter"),
        ({"format": "pdf"}, "format parameter"),
        ({"alternatives": "many"}, "alternatives parameter"),
        ({"alternatives": 21}, "less than or equal to 20"),
    ],
)
def test_bad_input_gets_libretranslates_error(client, fields, message):
    status, answer = client.post("/translate", **{"q": DOG, **FR_EN, **fields})
    assert status == 400
    assert list(answer) == ["error"]
    assert message in answer["error"]
    assert "secret" not in answer["error"]


@pytest.mark.parametrize(
    ("query", "explanation"),
    [
        ("q=a&langpair=fra", "That pair is invalid, use e.g. eng|spa"),
        ("q=a&langpair=fra|deu", "That pair is not installed"),
        ("langpair=fra|eng", "Invalid request: missing q parameter"),
    ],
)
def test_bad_input_gets_apys_error(client, query, explanation):
    wanted = (400, {"status": "error", "code": 400, "message": "Bad Request", "explanation": explanation})
    assert client.send("GET", f"/translate?{query}") == wanted
    assert client.send("POST", "/translate", query) == wanted


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (b"{", JSON),
        (b"[1]", JSON),
        (b"[" * 100_000, JSON),
        (b'{"q": "\xff"}', JSON),
        (b"q=%E9t%E9&source=fr&target=en", {}),
        (b"a&" * 1000, {}),
        (b"--cut\r\n: broken\r\n\r\n", multipart({})[1]),
        (b"x", {"Content-Type": "multipart/form-data"}),
    ],
    ids=range(8),
)
def test_a_body_that_cannot_be_read_gets_both_protocols_fields(client, body, headers):
    status, answer = client.send("POST", "/translate", body, headers)
    assert status == answer["code"] == 400
    assert answer["error"] == answer["explanation"]


def test_align_and_check_know_the_systems_words(client):
    src = "Ma voisine a un chat noir."
    (alignment,) = client.answer("/align", q=src, s="My neighbour has a\nblack cat.")["alignments"]
    linked = {(alignment["srcTokens"][i], alignment["tgtTokens"][j]) for i, j in alignment["links"]}
    assert {("chat", "cat"), ("noir", "black")} <= linked
    assert ("chat", "black") not in linked
    assert [src[start:end] for start, end in alignment["srcSpans"]] == alignment["srcTokens"]

    q = ["Ce livre coûte 17 euros.", DOG, "Le chien ne dort pas."]
    s = ["This book costs 71 euros.", "The dog is sleeping in the kitchen.", "The dog is sleeping."]
    number, good, negation = client.answer("/check", q=q, s=s)["checks"]
    assert {problem["kind"] for problem in number["problems"]} == {"number"}
    assert good == {"doubt": 0, "problems": []}
    assert "negation" in {problem["kind"] for problem in negation["problems"]}
    assert client.post("/check", q=q, s=s[:2], **FR_EN)[0] == 400


def test_a_pair_too_long_to_learn_from_is_linked_too(client):
    sample = smt.sample_bitext()[:40]
    (alignment,) = client.answer("/align", q=" ".join(sample.src), s=" ".join(sample.tgt))["alignments"]
    assert len(alignment["srcTokens"]) > 200
    of_dog = [alignment["tgtTokens"][j] for i, j in alignment["links"] if alignment["srcTokens"][i] == "chien"]
    assert set(of_dog) == {"dog"}
    assert len(of_dog) > alignment["srcTokens"].count("chien") // 2
    assert client.post("/align", q="\u200b", s="The dog.", **FR_EN)[0] == 400


def test_the_concordance_shows_only_stored_sentences(client):
    first = client.get("/concordance", q="dog", examples=2, **EN_FR)[1]["renderings"][0]
    assert first["tgt"] == "chien"
    assert [example["tgt"][slice(*example["tgtSpan"])] for example in first["examples"]] == ["chien"] * 2
    status, answer = client.post("/concordance", q="chien", **FR_EN)
    assert status == 400
    assert "has no memory" in answer["error"]


def test_the_description_is_true(client):
    description = client.get("/openapi.json")[1]
    pair = {"q": [DOG], "s": ["The dog sleeps in the 2 kitchens."], **FR_EN}
    asked = {"alternatives": 1, "details": True, "source": "auto", "target": "en"}
    requests = [
        ("post", "/translate", {"q": "Un topinambour dort.", **asked}),
        ("post", "/translate", {"q": LINES, **asked}),
        ("post", "/translate", {"q": DOG, "langpair": "fr|en"}),
        ("get", "/translate", {"q": DOG, "langpair": "fr|en"}),
        ("post", "/detect", {"q": DOG}),
        ("post", "/suggest", {"q": DOG, "s": "A dog.", **FR_EN}),
        ("post", "/align", pair),
        ("post", "/check", pair),
        *((method, "/concordance", {"q": "the dog", **EN_FR}) for method in ("get", "post")),
        *(("get", path, {}) for path in ("/languages", "/listPairs", "/health", "/openapi.json")),
        ("post", "/listPairs", {}),
    ]
    described = {(method, path) for path, methods in description["paths"].items() for method in methods}
    assert {(method, path) for method, path, _ in requests} == described

    def validate(instance, content):
        jsonschema.validate(instance, content["application/json"]["schema"] | {"components": description["components"]})

    for method, path, fields in requests:
        operation = description["paths"][path][method]
        if "requestBody" in operation:
            validate(fields, operation["requestBody"]["content"])
        elif fields:
            assert {own["name"] for own in operation["parameters"] if own["required"]} == fields.keys()
        send = getattr(client, method)
        answers = [send(path, **fields), send(path), send(path, {"Host": "elsewhere.example"}, **fields)]
        assert answers[0][0] == (403 if path == "/suggest" else 200)
        for status, answer in answers:
            validate(answer, operation["responses"][str(status)]["content"])
    assert client.get("/docs") == client.get("/redoc") == (404, {"error": "Not Found"})


def test_a_tokenised_system_keeps_lines_and_refuses_raw_text(tmp_path):
    corpus = tokenized_sample()
    tagged = smt.Bitext(corpus.src, corpus.tgt, languages=("fr", "en"))
    system = smt.train(tagged, model="word", pretokenized=True, device="cpu")
    system.save(tmp_path / "words.pt")
    lines = ["le chien dort .", "", "le chat dort ."]
    with serving(tmp_path / "words.pt") as client:
        assert client.translate("\n".join(lines)) == "\n".join(system.translate(lines))
        assert [1, 1] in client.answer("/align", q=lines[0], s="the dog is sleeping .")["alignments"][0]["links"]
        assert "seems to be raw text" in client.post("/translate", q=DOG, **FR_EN)[1]["error"]


class InThisThread(Executor):
    """The simulated GPU exists only in the thread that made it."""

    def submit(self, work, *arguments, **named):
        future = Future()
        future.set_result(work(*arguments, **named))
        return future


@pytest.mark.slow
def test_the_work_is_right_on_either_device(own_copy, system, device):
    served = ServedSystem(own_copy, device)
    service = Service([served], learns=True, lane=lambda threads: InThisThread())

    async def ask():
        answers = await asyncio.gather(*(service.translate([line], [served], False) for line in LINES[:3]))
        await service.learn(served, DOG, "The hound sleeps.")
        return [text.translation() for (text,) in [*answers, await service.translate([DOG], [served], False)]]

    assert asyncio.run(ask()) == [*system.translate(LINES[:3]), "The hound sleeps."]
    assert served.latest.device.type == device.type
    assert (1, 1) in service.analysts[served].align(["Le chat dort."], ["The cat sleeps."]).alignments[0].links


def test_libretranslatepy(fr_en, system, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with serving(fr_en, key="right") as server:
        real, keyless = LibreTranslateAPI(server.url, "right"), LibreTranslateAPI(server.url)
        assert real.url == keyless.url == f"{server.url}/"
        assert real.translate(DOG, "fr", "en") == system.translate([DOG])[0]
        assert real.detect(DOG)[0]["language"] == "fr"
        assert [language["code"] for language in real.languages()] == ["en", "fr"]
        with pytest.raises(HTTPError, match="400"):
            keyless.translate(DOG, "fr", "en")


@pytest.mark.slow
@pytest.mark.skipif("WEBLATE_PYTHON" not in os.environ, reason="set WEBLATE_PYTHON to a Python that has Weblate")
def test_weblates_own_machinery(fr_en, system, tmp_path):
    with serving(fr_en, key="right") as server:
        script = ROOT / "tests" / "server" / "weblate_client.py"
        command = [os.environ["WEBLATE_PYTHON"], script, server.url, "right", tmp_path]
        answers = json.loads(subprocess.check_output(command, env=os.environ | {"no_proxy": "*"}))
    wanted = {"translations": system.translate(["Le chien dort.", "Le chat de %(name)s mange."])}
    assert answers["libretranslate"] == answers["apy"] == wanted
    assert "Invalid API key" in str(answers["wrong key"]["errors"])
