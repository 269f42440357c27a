import json
import os
import queue
import shutil
import threading
import time

import numpy as np
import pytest
from PIL import Image

from jaxturing.explorer.server import Server
from jaxturing.explorer.session import Session
from jaxturing.explorer.subject import subject_of

PATIENCE = 180  # seconds, which only a failure waits for


def workers():
    return [each.name for each in threading.enumerate() if each.name.startswith("jaxturing-")]


@pytest.fixture
def until():
    def wait(condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


@pytest.fixture
def idle(until):
    """Waits until no explorer has a thread left."""
    return lambda: until(lambda: not workers())


class Tab:
    """Stands in for the page. It sees a frame only when it waits for a message."""

    def __init__(self, model, grid):
        self.inbox = queue.Queue()
        self.session = Session(subject_of(model, grid), self._deliver)

    def _deliver(self, entries, payload):
        self.inbox.put(json.loads(json.dumps(entries, allow_nan=False)) | {"bytes": payload})

    def send(self, kind, payload=b"", /, **entries):
        self.session.receive({"type": kind, **entries}, payload)

    def next(self, kind, condition=lambda message: True):
        deadline = time.monotonic() + PATIENCE
        while True:
            message = self.inbox.get(timeout=deadline - time.monotonic())
            if "number" in message:
                self.send("seen", number=message["number"])
            if message["type"] == kind and condition(message):
                return message
            assert message["type"] != "problem", message

    def frame(self, condition=lambda frame: True):
        return self.next("frame", lambda frame: "number" in frame and condition(frame))

    def pause(self, species="u"):
        self.send("view", playing=False, species=species, speed=0)
        return self.frame(lambda frame: not frame["playing"])

    def export(self, what, folder):
        self.send("export", what=what)
        file = self.next("file")
        (path := folder / file["name"]).write_bytes(file["bytes"])
        return path

    def upload(self, data, name="picture.png", **entries):
        about = {"size": len(data), "offset": 0, "pixel_size": None, "unit": ""}
        self.send("upload", data, name=name, **about | entries)


@pytest.fixture
def tab(idle):
    """`tab(model, grid)` opens a session, without the phase diagram and its long compiling."""
    opened = []

    def open_tab(model, grid=None, phases=False):
        opened.append(new := Tab(model, grid))
        if not phases:
            new.session._phases.close()
        return new

    yield open_tab
    for each in opened:
        each.session.close()
    idle()


@pytest.fixture
def serve(idle):
    """`serve(model, grid)` starts a server in this process, and returns its address."""
    running = []

    def start(model, grid=None):
        server = Server(subject_of(model, grid))
        running.append((server, thread := threading.Thread(target=server.run)))
        thread.start()
        return server.address

    yield start
    for server, thread in running:
        server.stop()
        thread.join(PATIENCE)
    idle()


@pytest.fixture
def bands(tmp_path):
    """A picture of bands 24 pixels apart."""
    row, column = np.indices((200, 240))
    waves = np.cos(2 * np.pi * (0.6 * row + 0.8 * column) / 24)
    noise = np.random.default_rng(0).normal(0, 8, waves.shape)
    Image.fromarray(np.uint8(128 + 80 * waves + noise)).save(path := tmp_path / "bands.png")
    return path


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    program = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("install chromium, or set CHROMIUM")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def visit(browser):
    """`visit(address)` opens a page. It may raise no error, and call no other server."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 768}), []
    context.set_default_timeout(1000 * PATIENCE)

    def open_page(address, strictly=True):
        page, own = context.new_page(), "/".join(address.split("/")[:3])
        if strictly:
            page.on("pageerror", faults.append)
            page.on("console", lambda line: line.type == "error" and faults.append(line.text))
            page.on("request", lambda asked: own in asked.url or faults.append(asked.url))
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert not faults
