import pytest


def pytest_itemcollected(item):
    """Each notebook compiles everything anew, in a process of its own."""
    item.add_marker(pytest.mark.slow)
