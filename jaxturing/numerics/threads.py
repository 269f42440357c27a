"""Our matrices are small, and BLAS's idle threads spin on the cores that other work needs."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@lru_cache(1)
def _controller(modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, and only an import can bring another."""
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    return _controller(len(sys.modules)).limit(limits=1, user_api="blas")
