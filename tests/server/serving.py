"""A server on a free port of loopback, and a client that can reach nothing else."""

import http.client
import json
import socket
import threading
from contextlib import closing, contextmanager
from dataclasses import dataclass
from urllib.parse import urlencode

import uvicorn

from torch_smt.server import running
from torch_smt.server.app import create_app
from torch_smt.server.checkpoints import ServedSystem
from torch_smt.server.gate import Access
from torch_smt.server.service import Service
from torch_smt.server.settings import Limits

FR_EN = {"source": "fr", "target": "en"}
EN_FR = {"source": "en", "target": "fr"}
JSON = {"Content-Type": "application/json"}


@dataclass
class Client:
    port: int
    service: Service | None = None

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def connect(self):
        return closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=120))

    def send(self, method, path, body=None, headers=None):
        """Returns the status and the JSON of the answer."""
        with self.connect() as connection:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return response.status, json.loads(response.read())

    def get(self, path, headers=None, **fields):
        return self.send("GET", f"{path}?{urlencode(fields)}", None, headers)

    def post(self, path, headers=None, **fields):
        return self.send("POST", path, json.dumps(fields), JSON | (headers or {}))

    def form(self, path, headers=None, **fields):
        kind = {"Content-Type": "application/x-www-form-urlencoded"}
        return self.send("POST", path, urlencode(fields), kind | (headers or {}))

    def answer(self, path, **fields):
        status, answer = self.post(path, **FR_EN | fields)
        assert status == 200, answer
        return answer

    def translate(self, q, **fields):
        return self.answer("/translate", q=q, **fields)["translatedText"]


@contextmanager
def serving(*paths, as_if_on="127.0.0.1", key=None, limits=None, **options):
    """Serves the checkpoints in a thread. It listens on loopback, whichever address's rules it follows."""
    service = Service([ServedSystem(path, "cpu") for path in paths], **options)
    limits = limits or Limits()
    app = create_app(service, Access.of(as_if_on, key), limits)
    server = uvicorn.Server(running.configuration(app, limits))
    with closing(service), running.bound_socket(socket.AF_INET, "127.0.0.1", 0) as listener:
        listener.listen()
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield Client(listener.getsockname()[1], service)
        finally:
            server.should_exit = True
            thread.join()
