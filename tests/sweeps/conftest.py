"""Most tests vary the same two parameters of `guin`, so that they share its compilations."""

import pytest

import jaxturing as jt


@pytest.fixture(scope="session")
def guin():
    return jt.load_model("guin")


@pytest.fixture(scope="session")
def vary():
    return {"gamma": (0.05, 0.4, 8), "d22": (1, 40, 6, "log")}


@pytest.fixture(scope="session")
def reference(guin, vary):
    return jt.sweep(guin, vary)
