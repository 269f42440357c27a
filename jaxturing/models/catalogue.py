"""The built-in models, by name."""

from jaxturing.models.alonso import ALONSO
from jaxturing.models.anguelov import ANGUELOV, ANGUELOV_PAIR, ANGUELOV_RING
from jaxturing.models.brigatti import BRIGATTI
from jaxturing.models.classic import CLASSICS
from jaxturing.models.dimensional import GUIN_DIMENSIONAL, STUCCHI_DIMENSIONAL
from jaxturing.models.guin import GUIN
from jaxturing.models.stucchi import STUCCHI

_PAPERS = (GUIN, STUCCHI, ALONSO, BRIGATTI, ANGUELOV_PAIR, ANGUELOV_RING, ANGUELOV)
_DIMENSIONAL = (GUIN_DIMENSIONAL, STUCCHI_DIMENSIONAL)
BUILT_IN = {model.name: model for model in (*_PAPERS, *_DIMENSIONAL, *CLASSICS)}
