"""The course of a run from noise: whether its pattern has settled, collapsed or burst."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from jaxturing.analysis.report import State
from jaxturing.observation import field_wavelength, has_pattern, pattern_class
from jaxturing.simulation.initial import typical_sizes
from jaxturing.space.grid import Grid

# Between the last two quarters of a settled pattern's life: the most that its wavelength and its
# amplitude change, and the fewest frames in each that can tell.
_WAVELENGTH_DRIFT, _AMPLITUDE_DRIFT, _FEWEST_FRAMES = 0.01, 0.05, 4
_GONE = 1e-3  # of the first state: a mean that rises to less than this is no burst
_BURST, _REGION = 10, 3  # the factor by which a mean swings, and the wavelengths that it spans
# Ground outside a pattern: the wavelengths over which it is uniform, to what share of its distance
# from the first state, and the factor by which it spreads in a quarter of the pattern's life.
_PATCH, _FLAT, _GAINING = 1.5, 0.01, 1.05
_FEWEST_PERIODS = 1.5  # across the domain, or it is the domain that sets the scale
# In e-folding times: when the noise's decaying modes are gone, and before which nothing settles.
_NOISE_GONE, _YOUNG = 0.5, 2
_RECOVERING = 1.01  # the rise of a mean between frames that shows a species on its way back
_MOST_SCATTER = 3  # tolerances that an oscillation may add to a comparison of means
_BANDS = ("stripes", "labyrinth")  # from noise, stripes grow in patches of every direction


class Frame(NamedTuple):
    """The means and `amplitude`, the largest standard deviation, are over the uniform state."""

    time: float
    fields: np.ndarray
    means: np.ndarray
    local_means: np.ndarray
    amplitude: float
    wavelength: float


class History:
    """The frames of a run on `grid` that set out from the uniform `state`.

    It judges by statistics that hold still when a pattern travels or oscillates, and by the
    pattern's own age, since beyond a subcritical onset the linear growth rate says nothing of it.
    """

    def __init__(self, grid: Grid, state: State) -> None:
        self.sizes = typical_sizes(np.abs(list(state.values.values())))
        self.grid, self.growth_rate = grid, state.growth_rate
        assert state.wavelength
        self.patch = [math.ceil(_PATCH * state.wavelength / float(h)) for h in grid.spacing]
        counts = [max(round(float(side) / state.wavelength / _REGION), 1) for side in grid.size]
        places = [np.arange(n) * count // n for n, count in zip(grid.shape, counts, strict=True)]
        self.regions = np.ravel_multi_index(np.ix_(*places), counts).ravel()
        self.labels = np.arange(math.prod(counts))
        self.frames: list[Frame] = []

    def add(self, time: float, fields: np.ndarray) -> None:
        scaled = fields.reshape(len(fields), -1) / self.sizes[:, None]
        local = np.array([ndimage.mean(field, self.regions, self.labels) for field in scaled])
        length = float(field_wavelength(fields[0], self.grid.spacing, self.grid.periodic))
        amplitude = float(scaled.std(axis=1).max())
        self.frames.append(Frame(time, fields, scaled.mean(axis=1), local, amplitude, length))
        self.strongest = max(self._after_noise(), key=lambda frame: frame.amplitude)

    def _after_noise(self) -> list[Frame]:
        later = [f for f in self.frames if f.time * self.growth_rate >= _NOISE_GONE]
        return later or self.frames[-1:]

    def _life(self) -> list[Frame]:
        """The frames since the pattern first had half its greatest amplitude, or a mean's worth."""
        frames, level = self._after_noise(), min(self.strongest.amplitude / 2, 1)
        return frames[next(i for i, f in enumerate(frames) if f.amplitude >= level) :]

    def _part(self, start: float, end: float = 1) -> list[Frame]:
        """The frames between two shares of the pattern's life."""
        life = self._life()
        last, age = life[-1].time, life[-1].time - life[0].time
        return [f for f in life if last - (1 - start) * age <= f.time <= last - (1 - end) * age]

    def rise_time(self) -> float:
        """In which the amplitude grows by e, if it is growing fast. An explosion may be as near."""
        before, now = self.frames[-2:]
        if not now.amplitude > before.amplitude > 0:
            return math.inf
        rate = math.log(now.amplitude / before.amplitude) / (now.time - before.time)
        return 1 / rate if rate > self.growth_rate / 2 else math.inf

    def has_grown(self) -> bool:
        return self.strongest is not self._after_noise()[0]

    def has_formed(self) -> bool:
        """Whether the pattern has been about as strong as it gets for an e-folding time."""
        if not self.frames or not self.has_grown():
            return False
        return (self.frames[-1].time - self._life()[0].time) * self.growth_rate > 1

    def is_uniform(self, frame: Frame) -> bool:
        """Judged by the first state's sizes, so that a pattern fades as its species die out."""
        now, strongest = (
            f.fields.reshape(len(f.fields), -1) / self.sizes[:, None] - f.means[:, None]
            for f in (frame, self.strongest)
        )
        return not has_pattern(now, strongest, size=1.0) or math.isnan(frame.wavelength)

    def has_collapsed(self) -> bool:
        """Uniform for half its life, with no species on its way back as it is between bursts."""
        late = self._part(1 / 2)
        if len(late) < _FEWEST_FRAMES or not all(map(self.is_uniform, late)):
            return False
        return bool(np.all(np.abs(late[-1].means) <= _RECOVERING * np.abs(late[-2].means)))

    def fills_the_domain(self, frame: Frame) -> bool:
        return frame.wavelength * _FEWEST_PERIODS > max(self.grid.size)

    def invader(self) -> np.ndarray | None:
        """The values of another uniform state that is taking ground from the pattern, if any."""
        late = self._part(3 / 4)
        before, now = self._bare(late[0]), self._bare(late[-1])
        if now.sum() <= _GAINING * before.sum():
            return None
        values = late[-1].fields[:, now]
        # Patches of two states are phases that coarsen, not an invasion.
        alike = (
            np.ptp(values, axis=1) <= np.ptp(late[-1].fields.reshape(len(values), -1), axis=1) / 2
        )
        return np.median(values, axis=1) if alike.all() else None

    def _bare(self, frame: Frame) -> np.ndarray:
        """The cells in the middle of uniform patches that have left the first state."""
        spans, moves = [], []
        for field, start, size in zip(frame.fields, self.frames[0].means, self.sizes, strict=True):
            spans.append(ndimage.morphological_gradient(field / size, self.patch, mode="wrap"))
            moves.append(np.abs(field / size - start))
        return np.max(spans, axis=0) < _FLAT * (np.max(moves, axis=0) - _FLAT)

    def burst(self) -> tuple[int, float, float] | None:
        """A species that has shot up, crashed and shot up again, with its least and greatest mean.

        The means are local, as on a large domain the bursts fall out of step.
        """
        means = np.array([frame.local_means for frame in self.frames])
        risen = means > np.maximum(_BURST * np.minimum.accumulate(means), _GONE)
        before = np.maximum.accumulate(np.where(risen, means, 0))
        after = np.maximum.accumulate(means[::-1])[::-1]
        positive = means.min(axis=(0, 2))[:, None] >= 0
        crashed = (_BURST * means < np.minimum(before, after)) & positive
        if not crashed.any():
            return None
        _, species, place = np.unravel_index(np.where(crashed, before, 0).argmax(), means.shape)
        values = means[:, species, place] * self.sizes[species]
        return int(species), values[crashed[:, species, place]].min(), values.max()

    def has_settled(self) -> bool:
        earlier, later = self._part(1 / 2, 3 / 4), self._part(3 / 4)
        young = self.frames[-1].time * self.growth_rate < _YOUNG
        if young or min(len(earlier), len(later)) < _FEWEST_FRAMES:
            return False
        if any(map(self.is_uniform, earlier + later)):
            return False
        third, fourth = ([frame.wavelength for frame in part] for part in (earlier, later))
        half = len(fourth) // 2
        before, after = ([frame.amplitude for frame in part] for part in (earlier, later))
        means = (np.array([1 + np.abs(f.means) for f in part]).T for part in (earlier, later))
        return (
            _level(third, fourth, _WAVELENGTH_DRIFT)
            and _level(fourth[:half], fourth[half:], _WAVELENGTH_DRIFT)
            and _level(before, after, _AMPLITUDE_DRIFT)
            and all(_level(old, new, _AMPLITUDE_DRIFT) for old, new in zip(*means, strict=True))
            and self.invader() is None
            and kinds_agree(self._kind(later[0]), self._kind(later[-1]))
        )

    def typical(self) -> Frame:
        """The latest frame with the wavelength that the pattern has had of late."""
        late = [frame for frame in self._part(3 / 4) if not self.is_uniform(frame)]
        lengths = np.log([frame.wavelength for frame in late])
        gaps = np.maximum(np.abs(lengths - np.median(lengths)), _WAVELENGTH_DRIFT)
        return late[-1 - int(np.argmin(gaps[::-1]))]

    def _kind(self, frame: Frame) -> str | None:
        spacing = tuple(map(float, self.grid.spacing))
        return pattern_class(frame.fields[0], spacing, frame.wavelength)


def kinds_agree(first: str | None, second: str | None) -> bool:
    """A mixed pattern lies between the kinds, so it contradicts none."""
    kinds = {"bands" if kind in _BANDS else kind for kind in (first, second)}
    return len(kinds) == 1 or bool(kinds & {None, "mixed"})


def _level(earlier: ArrayLike, later: ArrayLike, tolerance: float) -> bool:
    """Whether two means agree to a relative `tolerance`, or to what an oscillation leaves open."""
    first, second = np.log(np.asarray(earlier)), np.log(np.asarray(later))
    # Second differences see an oscillation but not a trend.
    scatter = np.diff(np.append(first, second), 2).std()
    error = scatter / math.sqrt(min(len(first), len(second)))
    return bool(
        abs(second.mean() - first.mean()) <= tolerance + min(error, _MOST_SCATTER * tolerance)
    )
