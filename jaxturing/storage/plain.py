"""Results as values that strict JSON can hold."""

import math
from collections.abc import Mapping
from typing import Any


def strict_json(value: Any) -> Any:
    """Arrays become lists, and infinities and NaN become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
