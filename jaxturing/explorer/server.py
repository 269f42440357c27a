"""The explorer in a browser: three files and a WebSocket, on this machine alone."""

import asyncio
import json
import re
import secrets
import socket
from contextlib import suppress
from typing import Any

import uvicorn
import websockets  # noqa: F401 (uvicorn would only say at the first connection that it is missing)
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route, WebSocketRoute
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket, WebSocketDisconnect

from jaxturing.errors import InputError, whole_number
from jaxturing.explorer.assets import bundle, static
from jaxturing.explorer.messages import MAX_MESSAGE
from jaxturing.explorer.session import Session
from jaxturing.explorer.subject import Subject

MAX_TABS = 8
_LOOPBACK = "127.0.0.1"
# Any port, as a tunnel may change it. A foreign name that resolves to us is what must not pass.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_TRY_LATER, _NOT_UNDERSTOOD = 1013, 1003  # WebSocket's codes for closing


class Guard:
    """Stands before every route and socket."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self.app, self.token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (refusal := self._refusal(HTTPConnection(scope))):
            await self.app(scope, receive, send)
        elif scope["type"] == "websocket":
            await WebSocket(scope, receive, send).close()  # which answers 403
        else:
            await PlainTextResponse(*refusal, _HEADERS)(scope, receive, send)

    def _refusal(self, request: HTTPConnection) -> tuple[str, int] | None:
        headers, token = request.headers, request.query_params.get("token", "")
        if not _OWN_HOST.fullmatch(host := headers.get("host", "")):
            return "The explorer answers only at 127.0.0.1 or localhost.", 403
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "The explorer answers only its own page.", 403
        if not secrets.compare_digest(token.encode(), self.token.encode()):
            return "Open the whole address that jaxturing explore printed, with its token.", 403
        if headers.get("content-length", "0") != "0" or "transfer-encoding" in headers:
            return "A request may have no body. Give pictures to the page.", 413
        return None


def packed(entries: dict[str, Any], payload: bytes = b"") -> bytes:
    """A line of JSON, and then the bytes."""
    return json.dumps(entries, allow_nan=False).encode() + b"\n" + payload


def unpacked(message: bytes) -> tuple[Any, bytes]:
    line, _, payload = message.partition(b"\n")
    return json.loads(line), payload


def application(subject: Subject, token: str) -> Starlette:
    sessions: set[Session] = set()

    async def converse(connection: WebSocket) -> None:
        await connection.accept()
        if len(sessions) >= MAX_TABS:
            return await connection.close(_TRY_LATER, f"{MAX_TABS} tabs are open. Close one.")
        loop, outbox = asyncio.get_running_loop(), asyncio.Queue[bytes]()

        def deliver(entries: dict[str, Any], payload: bytes) -> None:
            with suppress(RuntimeError):  # the server has stopped
                loop.call_soon_threadsafe(outbox.put_nowait, packed(entries, payload))

        async def post() -> None:
            with suppress(WebSocketDisconnect, RuntimeError):
                while True:
                    await connection.send_bytes(await outbox.get())

        session, posting = Session(subject, deliver), asyncio.create_task(post())
        sessions.add(session)
        try:
            async for message in connection.iter_bytes():
                session.receive(*unpacked(message))
        except (KeyError, ValueError, RecursionError):  # text, or no JSON
            await connection.close(_NOT_UNDERSTOOD, "A message was not understood.")
        finally:
            sessions.remove(session)
            session.close()
            posting.cancel()

    def file(path: str, text: str, kind: str) -> Route:
        async def respond(_: Any) -> Response:
            return Response(text, headers=_HEADERS, media_type=f"text/{kind}")

        return Route(path, respond)

    routes = [
        file("/", static("index.html").replace("TOKEN", token), "html"),
        file("/explorer.js", bundle("browser"), "javascript"),
        file("/explorer.css", static("explorer.css"), "css"),
        WebSocketRoute("/socket", converse),
    ]
    return Starlette(routes=routes, middleware=[Middleware(Guard, token)])


class Server:
    """It listens from the start, so its `address` can be given out before `run`."""

    def __init__(self, subject: Subject, port: int = 0) -> None:
        try:
            self._socket = socket.create_server((_LOOPBACK, whole_number("port", port, 0, 65535)))
        except OSError as error:
            raise InputError(
                f"port {port} cannot be used: {error.strerror}. Choose another, or 0 for any."
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        token = secrets.token_urlsafe(24)
        self.address = f"http://{_LOOPBACK}:{self._socket.getsockname()[1]}/?token={token}"
        settings = uvicorn.Config(
            application(subject, token),
            ws="websockets-sansio",
            ws_max_size=MAX_MESSAGE,
            ws_per_message_deflate=False,
            lifespan="off",
            proxy_headers=False,
            log_config=None,
            access_log=False,  # it would hold the token
            timeout_graceful_shutdown=2,
        )
        self._server = uvicorn.Server(settings)

    def run(self) -> None:
        """Until Ctrl-C, or `stop` from another thread."""
        with self._socket, suppress(KeyboardInterrupt):
            self._server.run([self._socket])

    def stop(self) -> None:
        self._server.should_exit = True
