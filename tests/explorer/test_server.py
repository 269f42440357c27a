"""What the server refuses. Every request goes to the test's own, on the loopback address."""

import http.client
import socket
import sys
from contextlib import ExitStack, closing, contextmanager
from urllib.parse import urlsplit

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

import jaxturing as jt
from jaxturing.explorer import server
from jaxturing.explorer.messages import MAX_MESSAGE, MAX_UPLOAD

MODEL = 'name = "<script>alert(1)</script>"\n[equations]\nu = "1 - u"'
ROUTES = ["/", "/explorer.js", "/explorer.css"]


@pytest.fixture
def own(serve):
    return urlsplit(serve(MODEL, jt.Grid(4)))


def fetch(own, path, query=None, method="GET", **headers):
    with closing(http.client.HTTPConnection(own.hostname, own.port, timeout=60)) as connection:
        target = f"{path}?{own.query if query is None else query}"
        connection.request(
            method, target, headers={k.replace("_", "-"): x for k, x in headers.items()}
        )
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers


@contextmanager
def channel(own, query=None, host=None, **options):
    """The name in `host` only fills the header: the connection is made first."""
    address = f"ws://{host or own.netloc}/socket?{own.query if query is None else query}"
    with (
        socket.create_connection((own.hostname, own.port)) as plain,
        connect(address, sock=plain, proxy=None, **options) as opened,
    ):
        yield opened


def awaited(opened, kind):
    while (entries := server.unpacked(opened.recv(60))[0])["type"] != kind:
        pass
    return entries


def test_the_page_is_served_on_loopback_with_no_text_of_the_users(own):
    assert own.hostname == "127.0.0.1" and len(own.query) >= len("token=") + 32
    for path in ROUTES:
        status, text, headers = fetch(own, path)
        assert status == 200 and "alert(1)" not in text and "innerHTML" not in text
        assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert fetch(own, "/", Host=f"localhost:{own.port}")[0] == 200
    assert fetch(own, "/../pyproject.toml")[0] == 404


def test_every_route_and_the_socket_refuse_a_stranger(own):
    foreign = ["example.invalid", f"127.0.0.1.example.invalid:{own.port}"]
    origins = ["http://example.invalid", "null", f"http://127.0.0.1:{own.port + 1}"]
    queries = ["", "token=", "token=%C3%A9", own.query[:-1], own.query + "x"]
    for path in [*ROUTES, "/socket", "/other"]:
        answers = [fetch(own, path, query) for query in queries]
        answers += [fetch(own, path, Host=host) for host in foreign]
        answers += [fetch(own, path, Origin=origin) for origin in origins]
        assert {status for status, _, _ in answers} == {403}
        assert not any(own.query in text for _, text, _ in answers)
    for key, values in [("query", queries), ("host", foreign), ("origin", origins)]:
        for value in values:
            with pytest.raises(InvalidStatus, match="403"), channel(own, **{key: value}):
                pass


def test_oversized_uploads_are_refused(own):
    assert fetch(own, "/", method="POST", Content_Length=str(2**30))[0] == 413
    with channel(own, origin=f"http://{own.netloc}") as opened:
        opened.send(server.packed({"type": "upload", "size": MAX_UPLOAD + 1, "offset": 0}))
        assert "the page takes 32" in awaited(opened, "problem")["text"]
        with pytest.raises(ConnectionClosed):
            opened.send(bytes(MAX_MESSAGE + 1))
            opened.recv(60)


@pytest.mark.parametrize(
    "message", ["text", b"\xff", b"[" * 100_000], ids=["text", "bytes", "deep"]
)
def test_a_malformed_message_ends_only_its_own_socket(message, own):
    with channel(own) as opened, pytest.raises(ConnectionClosed, match="not understood"):
        opened.send(message)
        opened.recv(60)
    assert fetch(own, "/")[0] == 200


def test_tabs_are_limited_and_a_closed_one_stops_its_run(own, monkeypatch, idle):
    monkeypatch.setattr(server, "MAX_TABS", 1)
    with ExitStack() as stack:
        first = stack.enter_context(channel(own))
        first.send(server.packed({"type": "hello"}))
        assert awaited(first, "model")["name"] == "<script>alert(1)</script>"
        with pytest.raises(ConnectionClosed, match="tabs are open"):
            stack.enter_context(channel(own)).recv(60)
    idle()
    with channel(own) as later:
        later.send(server.packed({"type": "hello"}))
        assert awaited(later, "model")["species"] == ["u"]


def test_the_command_explains_a_taken_port_and_a_missing_extra(own, cli, monkeypatch):
    taken = cli("explore", "schnakenberg", "--port", own.port, "--no-browser")
    assert (taken.code, taken.out) == (2, "") and f"port {own.port} cannot be used" in taken.err
    monkeypatch.delitem(sys.modules, "jaxturing.explorer.server")
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    missing = cli("explore", "schnakenberg")
    assert missing.code == 2 and "[explore]" in missing.err
