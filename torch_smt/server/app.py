"""The paths, the steps that every request goes through, and the OpenAPI description.

FastAPI routes the requests and describes the answers. It does not read the requests: one path takes a query, a form or
JSON in either of two protocols, and its own errors would have neither's shape and would quote the user's text.
"""

import traceback
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, TypeAdapter
from starlette.exceptions import HTTPException

from torch_smt.runtime.errors import SmtError, is_out_of_memory
from torch_smt.runtime.version import __version__
from torch_smt.server import gate, messages
from torch_smt.server.checkpoints import server_log
from torch_smt.server.endpoints import Endpoints
from torch_smt.server.service import Service
from torch_smt.server.settings import Limits, Refusal

_ANY_ANSWER: TypeAdapter[Any] = TypeAdapter(Any)
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_NO_TELEMETRY: Any = {"tracing": False, "metrics": False, "logs": False, "auto_configure": False}
"""FastAPI's would hold the queries, and with them the texts and keys."""
_BODY_TYPES = ("application/json", "application/x-www-form-urlencoded", "multipart/form-data")
_REFUSALS = {
    400: "A parameter or the API key is missing, or a parameter is wrong",
    403: "The API key or the Host header is wrong, or the path is not allowed",
    408: "The body did not arrive in time",
    413: "The request is too large",
    429: "The queue is full",
    503: "The server lacks memory, or cannot save a correction",
}


@dataclass(frozen=True)
class _Handler:
    """One protocol's way to answer at a path."""

    request: type[BaseModel]
    respond: Callable[[Any], Awaitable[Any]]

    @property
    def is_apy(self) -> bool:
        return self.request is messages.ApyRequest


class _PlainRoute(APIRoute):
    """Hands the request straight to its function. FastAPI's own steps would only take time."""

    def get_route_handler(self) -> Callable[[Request], Any]:
        return self.endpoint


def _json(answer: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    content = _ANY_ANSWER.dump_json(answer, exclude_unset=True)
    return Response(content, status, {**_HEADERS, **(headers or {})}, "application/json")


def _error(status: int, message: str, are_apy: Sequence[bool], headers: Mapping[str, str] | None = None) -> Response:
    """Returns an error with the fields of each protocol that the request may be in."""
    message = message.encode(errors="replace").decode()
    fields: dict[str, Any] = {}
    if not all(are_apy):
        fields |= {"error": message}
    if any(are_apy):
        fields |= {"status": "error", "code": status, "message": HTTPStatus(status).phrase, "explanation": message}
    return _json(fields, status, {"Retry-After": "1"} if status == 429 else headers)


def _failure(error: Exception) -> tuple[int, str]:
    """Returns the status and the message for the client."""
    if isinstance(error, SmtError):
        return error.status if isinstance(error, Refusal) else 400, str(error)
    if is_out_of_memory(error):
        server_log.warning("a request was refused for lack of memory")
        return 503, "The server is out of memory"
    # The places in the code are logged. The error's own message is not, since it may quote the text.
    places = "".join(traceback.format_tb(error.__traceback__))
    server_log.error(f"a request failed with {type(error).__name__}, which is a bug:\n{places}")
    return 500, "Internal server error"


class _Desk:
    """Takes a request through its checks, and counts the ones that have been let in."""

    def __init__(self, access: gate.Access, limits: Limits) -> None:
        self._access = access
        self._limits = limits
        self._admitted = 0

    def open_route(self, answer: Callable[[], Any], is_apy: bool = False) -> Callable[[Request], Awaitable[Response]]:
        """For a path that needs no key. Weblate asks for the languages without one."""

        async def route(request: Request) -> Response:
            try:
                self._access.check_host(request)
                return _json(answer())
            except Refusal as error:
                return _error(error.status, str(error), [is_apy])

        return route

    def route(
        self, handlers: Sequence[_Handler], check: Callable[[Request], None] | None = None
    ) -> Callable[[Request], Awaitable[Response]]:
        """Of two handlers, APY's takes the requests that have its `langpair`."""

        def fitting(parameters: gate.Parameters) -> Sequence[_Handler]:
            return [handler for handler in handlers if handler.is_apy == ("langpair" in parameters)] or handlers

        async def route(request: Request) -> Response:
            possible = handlers
            try:
                self._access.check_host(request)
                if check:
                    check(request)
                parameters = gate.query_fields(request, self._limits.max_bytes)
                if request.method == "POST":
                    parameters |= await gate.body_fields(request, self._limits.max_bytes)
                possible = fitting(parameters)
                self._access.check_key(request, parameters)
                return await self._answer(possible[0], parameters)
            except Exception as error:
                return _error(*_failure(error), [handler.is_apy for handler in possible])

        return route

    async def _answer(self, handler: _Handler, parameters: gate.Parameters) -> Response:
        message = gate.validated(handler.request, parameters)
        if self._admitted >= self._limits.max_queue:
            raise Refusal(429, f"Slowdown: {self._limits.max_queue:,} request(s) are waiting already")
        self._admitted += 1
        try:
            return _json(await handler.respond(message))
        finally:
            self._admitted -= 1


def _described_input(method: str, handlers: Sequence[_Handler]) -> dict[str, Any]:
    """Returns the part of a path's description that tells what it takes."""
    schemas = [handler.request.model_json_schema() for handler in handlers]
    if method == "GET":
        (schema,) = schemas
        parameters = [
            {"name": name, "in": "query", "required": name in schema["required"], "schema": own}
            for name, own in schema["properties"].items()
        ]
        return {"parameters": parameters}
    content = {
        media_type: {"schema": _any_of(schemas if media_type == "application/json" else list(map(_as_form, schemas)))}
        for media_type in _BODY_TYPES
    }
    return {"requestBody": {"required": True, "content": content}}


def _any_of(schemas: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return schemas[0] if len(schemas) == 1 else {"anyOf": schemas}


def _as_form(schema: dict[str, Any]) -> dict[str, Any]:
    """A form has no lists and no nulls, so a field with several types has only its first."""
    properties = {
        name: {**{key: value for key, value in own.items() if key != "anyOf"}, **own.get("anyOf", [{}])[0]}
        for name, own in schema["properties"].items()
    }
    return {**schema, "properties": properties}


def create_app(service: Service, access: gate.Access, limits: Limits) -> FastAPI:
    # The pages that FastAPI would add load their scripts from another site.
    app = FastAPI(
        title="torch_smt",
        version=__version__,
        description="Translation by the protocols of LibreTranslate and Apertium's APY.",
        openapi_url=None,
        redirect_slashes=False,
        telemetry=_NO_TELEMETRY,
    )
    app.router.route_class = _PlainRoute
    desk = _Desk(access, limits)
    endpoints = Endpoints(service, limits)

    def add_open(method: str, path: str, about: str, answer: Callable[[], Any], model: Any) -> None:
        is_apy = model is messages.ApyPairs
        refusal = {"model": messages.ApyError if is_apy else messages.Error, "description": "The Host header is wrong"}
        route = desk.open_route(answer, is_apy)
        app.add_api_route(path, route, methods=[method], name=about, response_model=model, responses={403: refusal})

    def add(method: str, path: str, about: str, handlers: Sequence[_Handler], model: Any, check: Any = None) -> None:
        errors: Any = messages.ApyError if handlers[0].is_apy else messages.Error
        if len(handlers) > 1:
            errors = messages.Error | messages.ApyError | messages.EitherError
        app.add_api_route(
            path,
            desk.route(handlers, check),
            methods=[method],
            name=about,
            response_model=model,
            responses={status: {"model": errors, "description": cause} for status, cause in _REFUSALS.items()},
            openapi_extra=_described_input(method, handlers),
        )

    def check_suggestion(request: Request) -> None:
        if not service.learns:
            raise Refusal(403, "Suggestions are disabled on this server.")
        gate.check_origin(request)

    libre = _Handler(messages.TranslateRequest, endpoints.translate)
    apy = _Handler(messages.ApyRequest, endpoints.apy_translate)
    translations = messages.OneTranslation | messages.Translations | messages.ApyTranslation
    add("POST", "/translate", "Translate, as LibreTranslate or as APY", [libre, apy], translations)
    add("GET", "/translate", "Translate, as APY", [apy], messages.ApyTranslation)
    add_open("GET", "/languages", "List the languages", endpoints.languages, list[messages.Language])
    for method in ("GET", "POST"):
        add_open(method, "/listPairs", "List the pairs, as APY", endpoints.apy_pairs, messages.ApyPairs)
    detect = _Handler(messages.DetectRequest, endpoints.detect)
    add("POST", "/detect", "Tell which loaded language a text is in", [detect], list[messages.Detected])
    suggest = _Handler(messages.SuggestRequest, endpoints.suggest)
    add("POST", "/suggest", "Learn a correction", [suggest], messages.Success, check_suggestion)

    align = _Handler(messages.PairsRequest, endpoints.align)
    add("POST", "/align", "Link the words of pairs", [align], messages.Alignments)
    check = _Handler(messages.PairsRequest, endpoints.check)
    add("POST", "/check", "Find the doubtful places in translations", [check], messages.Checks)
    concordance = _Handler(messages.ConcordanceRequest, endpoints.concordance)
    for method in ("GET", "POST"):
        add(method, "/concordance", "Show how a phrase was translated", [concordance], messages.Renderings)
    add_open("GET", "/health", "Tell that it is ready", lambda: messages.Health(status="ok"), messages.Health)
    add_open("GET", "/openapi.json", "Give this description", app.openapi, dict[str, Any])

    @app.exception_handler(HTTPException)
    async def unknown_path(request: Request, error: HTTPException) -> Response:
        return _error(error.status_code, error.detail, [request.scope["path"] == "/listPairs"], error.headers)

    return app
