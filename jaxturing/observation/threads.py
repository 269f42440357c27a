"""Measuring multiplies only small matrices, and BLAS's idle threads spin on the cores it needs."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)  # finding the libraries takes milliseconds


def one_blas_thread() -> AbstractContextManager:
    return _controller().limit(limits=1, user_api="blas")
