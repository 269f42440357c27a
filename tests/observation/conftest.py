import numpy as np
import pytest


@pytest.fixture
def waves():
    """Plane waves of one wavelength, as an (x, y) array. `angles` are those of their normals."""

    def build(wavelength=12.3, angles=(30,), shape=(96, 80), spacing=(1, 1)):
        x, y = (index * step for index, step in zip(np.indices(shape), spacing, strict=True))
        turns = np.radians(angles)
        phases = [(x + 3.3) * np.cos(turn) + (y + 7.1) * np.sin(turn) for turn in turns]
        return np.cos(2 * np.pi * np.array(phases) / wavelength).mean(axis=0)

    return build


@pytest.fixture
def rng():
    return np.random.default_rng(0)
