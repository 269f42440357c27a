"""The built-in models, and the loading of users' own."""

from jaxturing.models.loading import load_model

__all__ = ["load_model"]
