"""The built-in models, by name."""

from jaxturing.models.classic import CLASSICS
from jaxturing.models.guin import GUIN
from jaxturing.models.stucchi import STUCCHI

BUILT_IN = {model.name: model for model in (GUIN, STUCCHI, *CLASSICS)}
