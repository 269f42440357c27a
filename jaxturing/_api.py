"""The public names. Everything that is not listed here may change between releases."""

from jaxturing.errors import InputError, JaxturingWarning, NoAnswerError

__all__ = ["InputError", "JaxturingWarning", "NoAnswerError"]
