"""How far a run is from the oracle's. Frames have the axes (species, time, x, …)."""

import numpy as np

LIMITS = {"error": 0.02, "front": 0.01, "negative": 1e-3, "wavelength": 0.1, "range": 0.1}
DIED_OUT = 1e-4  # of a species' largest norm


def measure(case, frames, truth):
    """Every measure that applies to `case`, by its name in `LIMITS`."""
    if case.chaotic:
        found = {"wavelength": wavelength_error(frames, truth), "range": range_error(frames, truth)}
    else:
        found = {"error": error(frames, truth)}
    if case.front is not None:
        ours, theirs = (f[case.front, -1] for f in (frames, truth))
        level = theirs.max() / 2
        found["front"] = abs(front(case.space, ours, level) / front(case.space, theirs, level) - 1)
    if not case.signed:
        found["negative"] = negativity(frames, truth)
    return found


def faults(measures):
    return {name: value for name, value in measures.items() if not value <= LIMITS[name]}


def error(frames, truth):
    """The worst species' L2 error in the last frame, against its own norm.

    One that has died out is held against the largest norm it had, and an absent one must stay so.
    """
    norms = np.linalg.norm(_flat(truth), axis=2)
    last, largest = norms[:, -1], norms.max(axis=1)
    misses = np.linalg.norm(_flat(frames - truth)[:, -1], axis=1)
    return _worst(misses, np.where(last < DIED_OUT * largest, largest, last))


def front(space, field, level):
    """The furthest x at which `field` falls through `level`; in 2D, along the wall y = 0."""
    line = field.reshape(space.cells, -1)[:, 0]
    above = np.flatnonzero(line > level)
    if not above.size or above[-1] == space.cells - 1:
        return np.nan
    i = above[-1]
    return space.x[i] + space.h * (line[i] - level) / (line[i] - line[i + 1])


def negativity(frames, truth):
    """The deepest dip below zero in any frame, against the peak, where the oracle has none."""
    peaks = np.abs(_flat(truth)).max(axis=(1, 2))
    non_negative = _flat(truth).min(axis=(1, 2)) >= -1e-7 * peaks
    return _worst(non_negative * np.abs(np.minimum(_flat(frames), 0)).max(axis=(1, 2)), peaks)


def range_error(frames, truth):
    """Of each species' lowest and highest values, averaged over the run's second half."""
    ours, theirs = (np.quantile(_late(f), [0, 1], axis=2).mean(axis=2) for f in (frames, truth))
    return _worst(np.abs(ours - theirs).max(axis=0), np.abs(_late(truth)).max(axis=(1, 2)))


def wavelength_error(frames, truth):
    """Of each species' wavelength (from its RMS wavenumber), in the second half of a 1D run."""

    def wavenumber(f):
        power = (np.abs(np.fft.rfft(_late(f))[..., 1:]) ** 2).sum(axis=1)
        return np.sqrt(power @ np.arange(1, power.shape[1] + 1) ** 2 / power.sum(axis=1))

    return float(np.abs(wavenumber(truth) / wavenumber(frames) - 1).max())


def _flat(frames):
    return frames.reshape(*frames.shape[:2], -1)


def _late(frames):
    return _flat(frames)[:, frames.shape[1] // 2 :]


def _worst(misses, sizes):
    return float(np.max(misses / np.maximum(sizes, 1e-150)))
