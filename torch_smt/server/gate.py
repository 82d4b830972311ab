"""Reading a request's parameters, and refusing one that is too large or has no right to ask."""

import asyncio
import base64
import hashlib
import hmac
import ipaddress
import json
import re
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar
from urllib.parse import parse_qsl

from pydantic import BaseModel, ValidationError
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect, Request

from torch_smt.runtime.errors import SmtError
from torch_smt.server.settings import Refusal

Parameters = dict[str, Any]
Message = TypeVar("Message", bound=BaseModel)

_SECONDS_FOR_A_BODY = 30
"""A client that stalls must not keep the server from stopping."""
_MOST_FIELDS = 100
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[^:]+))(?::\d{0,5})?")


@lru_cache(maxsize=16)
def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False


def _digest(key: str) -> bytes:
    """Digests are all of one length, so the time that comparing them takes shows nothing of a key."""
    return hashlib.sha256(key.encode(errors="surrogatepass")).digest()


def _key_in_header(request: Request) -> str:
    """Reads a bearer token, or the password of a URL such as `http://user:KEY@host`."""
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip()
    try:
        return base64.b64decode(credentials).decode().partition(":")[2] if scheme.lower() == "basic" else ""
    except ValueError:
        return ""


@dataclass(frozen=True)
class Access:
    """Who may ask.

    Raises:
        SmtError: if other machines could reach the server, and it has no key.
    """

    address: str  # that the server listens on
    key_digest: bytes | None

    @classmethod
    def of(cls, address: str, key: str | None) -> "Access":
        if not key and not is_loopback(address):
            raise SmtError(
                f"other machines can reach {address}, so it needs an API key: "
                "give --api-key-file, or set TORCH_SMT_API_KEY"
            )
        return cls(address, _digest(key) if key else None)

    def check_host(self, request: Request) -> None:
        """A web page can have its own name lead to loopback, and would then count as the same origin as the server."""
        if not is_loopback(self.address):
            return
        host = _HOST.fullmatch(request.headers.get("host", "").lower())
        name = (host["ipv6"] or host["name"]) if host else ""
        if name.removesuffix(".") != "localhost" and not is_loopback(name):
            raise Refusal(403, "This server answers only to localhost, 127.0.0.1 and [::1]")

    def check_key(self, request: Request, parameters: Parameters) -> None:
        if self.key_digest is None:
            return
        given = [parameters.get("api_key"), parameters.get("key"), _key_in_header(request)]
        # OmegaT does not escape the key in its query, where a plus is read as a space. No key has a space.
        keys = [key.replace(" ", "+") for key in given if key and isinstance(key, str)]
        if not keys:
            raise Refusal(400, "Please contact the server operator to get an API key")
        if not any(hmac.compare_digest(_digest(key), self.key_digest) for key in keys):
            raise Refusal(403, "Invalid API key")


def check_origin(request: Request) -> None:
    """Any web page can make a browser post a form here. But the browser then tells, in one of these three headers."""
    host = request.headers.get("host", "").lower()
    own_origins = (f"http://{host}", f"https://{host}")
    is_own = request.headers.get("sec-fetch-site", "none") in ("none", "same-origin")
    for header in ("origin", "referer"):
        if header in request.headers:
            origin = "/".join(request.headers[header].lower().split("/")[:3])
            is_own = is_own and origin in own_origins
    if not is_own:
        raise Refusal(403, "A web page of another origin cannot send suggestions")


def _too_large(max_bytes: int) -> Refusal:
    return Refusal(413, f"Invalid request: it has over {max_bytes:,} bytes")


async def _body(request: Request, max_bytes: int) -> bytes:
    """A chunked body does not tell its length first, so the bytes are counted as they come."""
    room = max_bytes - len(request.scope["query_string"])
    if int(request.headers.get("content-length", 0)) > room:
        raise _too_large(max_bytes)
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > room:
            raise _too_large(max_bytes)
    return bytes(body)


def _form_fields(encoded: bytes) -> Parameters:
    try:
        return dict(parse_qsl(encoded.decode(), keep_blank_values=True, errors="strict", max_num_fields=_MOST_FIELDS))
    except ValueError:
        raise SmtError(f"Invalid request: a form must be in UTF-8, with at most {_MOST_FIELDS} fields") from None


def _json_fields(body: bytes) -> Parameters:
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise SmtError("Invalid JSON format")
    return fields


async def _multipart_fields(request: Request, body: bytes) -> Parameters:
    async def chunks() -> AsyncGenerator[bytes, None]:
        yield body

    try:
        body.decode()  # the parser would fall back on Latin-1
        parser = MultiPartParser(
            request.headers, chunks(), max_files=0, max_fields=_MOST_FIELDS, max_part_size=len(body)
        )
        return dict(await parser.parse())
    except (MultiPartException, ValueError):
        raise SmtError("Invalid request: a multipart form must be well formed, in UTF-8 and without files") from None


def query_fields(request: Request, max_bytes: int) -> Parameters:
    if len(request.scope["query_string"]) > max_bytes:
        raise _too_large(max_bytes)
    return _form_fields(request.scope["query_string"])


async def body_fields(request: Request, max_bytes: int) -> Parameters:
    """Returns the fields of a form or of a JSON object."""
    try:
        body = await asyncio.wait_for(_body(request, max_bytes), _SECONDS_FOR_A_BODY)
    except (asyncio.TimeoutError, ClientDisconnect):
        raise Refusal(408, f"Invalid request: it did not arrive whole within {_SECONDS_FOR_A_BODY} seconds") from None
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if not body:
        return {}
    if media_type == "application/json" or media_type.endswith("+json"):
        return _json_fields(body)
    if media_type == "multipart/form-data":
        return await _multipart_fields(request, body)
    return _form_fields(body)


def validated(kind: type[Message], parameters: Parameters) -> Message:
    """Returns the parameters as a message. A null counts as not given, and an error never quotes a value."""
    try:
        return kind.model_validate(
            {name: parameters[name] for name in kind.model_fields if parameters.get(name) is not None}
        )
    except ValidationError as error:
        faults = error.errors(include_input=False, include_url=False)
    # A text or a list has a fault for each of the two. The one to tell is that of the type which it has.
    first = [fault for fault in faults if fault["loc"][0] == faults[0]["loc"][0]]
    fault = next((fault for fault in first if not fault["type"].endswith("_type")), first[0])
    name = fault["loc"][0]
    if fault["type"] == "missing" or parameters[str(name)] in ("", []):
        raise SmtError(f"Invalid request: missing {name} parameter")
    raise SmtError(f"Invalid request: {name} parameter: {fault['msg'].removeprefix('Value error, ')}")
