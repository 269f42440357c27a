import pytest

import jaxturing as jt


@pytest.fixture(scope="session")
def written():
    """A model from its equations, and any further lines of its file."""

    def load(rates, *lines, signed=False):
        rates = rates if isinstance(rates, dict) else {"u": rates}
        equations = [f'equations.{name} = "{rate}"' for name, rate in rates.items()]
        return jt.load_model("\n".join([f"signed = {str(signed).lower()}", *equations, *lines]))

    return load
