"""Telling a peak from what edges, streaks, compression and the taper leave in a spectrum."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from jaxturing.observation.background import FEWEST_PERIODS
from jaxturing.observation.features import as_sigmas
from jaxturing.observation.locate import Candidate, Location
from jaxturing.observation.periodogram import OCTAVE, Band, Periodogram, Rings, in_band, side_lobes

_SLOW_SIDE, _SLOW_CYCLES = 2.5, 4  # of its own widths, and at least: the spectrum to rise above
_PLAIN_SHARE = 0.02  # of the variance: a fainter peak has to hold half its octave, or else
_SHARP_RISE, _EVERYWHERE = 3, 0.8  # to rise so many times, and cover so much of the picture
_BLOCKS, _FINEST_PLAIN = (8, 16), 4.5  # pixels: those of compression, and their harmonics
_ON_BLOCK = 0.035  # relative
_STEEP, _STRAIGHT = 3, 0.4  # the slope and scatter in ln power of a spectrum too steep to rise from
_CLIFF_TOP, _CLIFF_FOOT, _LOBE_TOP = (0.35, 0.55), (0.6, 0.9), (0.9, 1.1)  # over a lobe's frequency
_CLIFF, _ABOVE_LOBE = 12, 3  # a disc's power falls by more, and lies further above its first ring
_BROAD_LOBE = 0.03  # relative: a narrower peak is a wave's
_SHOULDER_SIGMAS = 5
ALONG_NORMAL = 2.3  # sigmas
_STRIP, _STRIP_SHARE = (3, 1.4), 0.6  # its reach below and above a peak; of that peak's power

# Side lobes of the taper.
_SIDE_LOBE_SHARE = 0.05  # of the variance: no side lobe holds more
_SIDE_LOBE_MARGIN = 3  # a real peak is this many times above the leakage expected
_SLOWER = 1.5  # as a ratio of frequencies: nearer power is the peak's own


def rise_of(rings: Rings, core: slice) -> float:
    """A band's power over that of the slower spectrum beside it.

    It is below 1 for a knee that the background fails to follow, and for the second lobe of a disc
    or a bar.
    """
    low, high = rings.edges(core)
    start = min(low * (low / high) ** _SLOW_SIDE, low - _SLOW_CYCLES)
    slower = rings.power[(rings.frequency < low) & (rings.frequency > start)]
    top = np.average(rings.power[core], weights=rings.count[core])
    return float(top / np.median(slower)) if slower.size else np.inf


def is_second_lobe(rings: Rings, location: Location, known: Sequence[Candidate]) -> bool:
    """Whether a broad peak follows a cliff in the spectrum, as the rings of a disc or a bar do."""
    relative = rings.frequency / location.frequency
    bands = [rings.power[in_band(relative, band)] for band in (_CLIFF_TOP, _CLIFF_FOOT, _LOBE_TOP)]
    slower = (in_band(peak.location.frequency / location.frequency, (0, 1)) for peak in known)
    if location.width < _BROAD_LOBE or any(slower) or not all(band.size for band in bands):
        return False
    top, foot, lobe = bands[0].mean(), bands[1].min(), bands[2].mean()
    return bool(top > _CLIFF * foot and top > _ABOVE_LOBE * lobe)


def is_steep(rings: Rings, frequency: float) -> bool:
    """Whether the two slower octaves fall as a steep power law, as terrain's do."""
    side = (rings.frequency < frequency) & (rings.frequency > max(frequency / 4, FEWEST_PERIODS))
    if side.sum() < _SLOW_CYCLES:
        return False
    x, level = np.log(rings.frequency[side]), np.log(rings.power[side])
    line = np.polyfit(x, level, 1)
    return line[0] < -_STEEP and np.std(level - np.polyval(line, x)) < _STRAIGHT


def is_plain(spectrum: Periodogram, peak: Candidate, rise: float) -> bool:
    """Whether a picture's peak is more than a trace of its edges or its compression."""
    if spectrum.ndim != 2:
        return True
    pixels = 2 * spectrum.nyquist / peak.location.frequency
    blocky = pixels < _FINEST_PLAIN or any(abs(pixels / n - 1) < _ON_BLOCK for n in _BLOCKS)
    if peak.variance >= _PLAIN_SHARE * (1 + blocky) and not peak.shoulder:
        return True
    if peak.shoulder:
        sure = peak.sigmas >= _SHOULDER_SIGMAS and peak.variance >= _PLAIN_SHARE / 4
        return sure and peak.extent >= _EVERYWHERE and not blocky
    rings = spectrum.rings
    octave = np.searchsorted(rings.frequency, peak.location.frequency * OCTAVE)
    if peak.variance >= spectrum.share(rings, rings.power, slice(*octave)) / 2:
        return True
    return rise >= _SHARP_RISE and peak.extent >= _EVERYWHERE and not blocky


def along_normal(spectrum: Periodogram, location: Location, band: Band) -> float:
    """How many sigmas parallel bands stand above the modes that run the same way.

    Streaky noise has its power in a strip of few modes, which a ring takes for many.
    """
    if location.orientation is None:
        return np.inf
    (low, high), angle = band, np.radians(location.orientation)
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    beside, apart = np.linalg.norm(axes * spectrum.stretch, axis=1)  # between modes
    modes = spectrum.modes(low / _STRIP[0], high * _STRIP[1] + 2 * apart)
    along, across = np.abs(axes @ modes.place)
    own = (modes.frequency > low) & (modes.frequency <= high)
    width = np.quantile(along[own], _STRIP_SHARE, weights=modes.power[own], method="inverted_cdf")
    strip = along <= max(width, _STRIP_SHARE * beside)
    gap = _STRIP_SHARE * apart
    sides = [strip & ~own & side for side in (across < low - gap, across > high + gap)]
    if not (levels := [np.log(modes.power[side].mean()) for side in sides if side.any()]):
        return np.inf
    ratio = modes.power[own & strip].mean() / np.exp(np.mean(levels))
    counts = np.maximum(np.array([np.sum(own & strip), np.sum(sides)]) / spectrum.redundancy, 1)
    return as_sigmas(special.fdtrc(*2 * counts, ratio))


def is_side_lobe(rings: Rings, location: Location, variance: float) -> bool:
    """Whether the taper could have spread so faint a peak here from stronger, slower waves."""
    cycles = location.periods * (1 - rings.frequency / location.frequency)
    shares = rings.power * rings.count / (rings.power @ rings.count)
    # Detrending reshapes the slowest waves, which widens their lobes by about a cycle.
    slower = rings.frequency < location.frequency / _SLOWER
    leakage = shares[slower] @ side_lobes(np.maximum(cycles[slower] - 1, 1))
    return variance < min(_SIDE_LOBE_MARGIN * leakage, _SIDE_LOBE_SHARE)
