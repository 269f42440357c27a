"""A differentiable simulator for pattern-forming systems, and inference of their parameters."""

import importlib.util
import os
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Twin states lie under 1% apart and growth rates reach 1e-5: float32 cannot tell them.
if "JAX_ENABLE_X64" not in os.environ:
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)

if TYPE_CHECKING:
    from jaxturing._api import *  # noqa: F403
else:
    # The API loads on first use, so that `jaxturing --help` does not wait for JAX.
    def __getattr__(name: str) -> Any:
        private = name.startswith("_") and name != "__all__"
        if private or importlib.util.find_spec(f"jaxturing.{name}"):
            raise AttributeError(f"module 'jaxturing' has no attribute {name!r}")
        api = importlib.import_module("jaxturing._api")
        globals().update({key: getattr(api, key) for key in api.__all__}, __all__=api.__all__)
        if name not in globals():
            raise AttributeError(f"module 'jaxturing' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return __getattr__("__all__")
