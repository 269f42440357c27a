"""From the weighted draws of an inference to an estimate, and to beliefs for the pixel fit."""

import numpy as np

from jaxturing.fitting.camera import TONES, camera_of
from jaxturing.fitting.pattern.estimate import DRAWS, Estimate, Histogram
from jaxturing.fitting.pattern.minima import InitialGuess
from jaxturing.fitting.pattern.pixels import Beliefs
from jaxturing.fitting.pattern.statistical.library import resolved_wavelength
from jaxturing.fitting.pattern.statistical.rounds import Draws, Inference
from jaxturing.fitting.pattern.statistical.scene import SHARES, Scene
from jaxturing.fitting.pattern.statistical.views import Lens, photograph
from jaxturing.fitting.priors import Normal
from jaxturing.fitting.result import Match

_GRID_ERROR = 0.015  # in z: what the coarse grid and loose steps of the simulations leave
_BANDWIDTH = 0.6
_WIDENING = 1.5  # of the variance, for the pixel fit, which sees some of the same evidence again
_WORTH_A_FIT = 0.1  # the chance of a sign


def statistical_estimate(inference: Inference, draws: Draws) -> Estimate:
    random, scene, candidates = inference.random, inference.scene, inference.candidates
    box, (sign, sure) = candidates.box, next(iter(draws.signs.items()))
    z = draws.z[random.choice(len(draws.weights), DRAWS, p=draws.weights)]
    # A kernel density estimate, since few runs lie behind the draws.
    width = _BANDWIDTH * draws.effective_runs**-0.2
    z += width * random.normal(size=(DRAWS, 1)) * (random.permutation(z) - np.median(z, axis=0))
    z = np.clip(z + random.normal(0, _GRID_ERROR, z.shape), box.low, box.high)
    likeliest = draws.of_sign(sign)
    lens = likeliest.views.lens[random.choice(len(likeliest.weights), DRAWS, p=likeliest.weights)]
    field, best = nearest_field(inference, likeliest), centre(inference, likeliest)
    return Estimate(
        basis="statistics",
        z=best.z,
        state=best.state,
        draws=z,
        precision=precision_beyond(z, candidates.belief),
        camera=camera_of(sign, sure, lens[:, 1] * scene.wavelength, lens[:, 2:]),
        match=_match(inference, float(field.mean()), sign * float(np.ptp(field))),
        effective_draws=draws.effective_runs,
        histogram=_histogram(scene),
    )


def linear_estimate(inference: Inference) -> Estimate:
    """Where no run formed a pattern: what linear theory makes of the wavelength alone."""
    candidates, box = inference.candidates, inference.candidates.box
    base = candidates.populations[0]
    zoom = np.log(inference.scene.wavelength) - base.traits[:, -2:-1]
    z = np.clip(np.where(candidates.is_scale, zoom, base.z), box.low, box.high)
    best = ((base.z - candidates.start) ** 2).sum(axis=1).argmin()
    level = float(base.states[best, inference.library.ensemble.scheme.species])
    precision = precision_beyond(z, candidates.belief)
    match = _match(inference, level, (inference.sign or 1) * (abs(level) or 1.0))
    estimate = Estimate("wavelength", z[best], base.states[best], z, precision, None, match)
    return estimate._replace(histogram=_histogram(inference.scene))


def _histogram(scene: Scene) -> Histogram:
    areas = np.interp(scene.tones[0] + np.ptp(scene.tones) * TONES, scene.tones, SHARES)
    return Histogram(scene.mean, scene.contrast, areas)


def _match(inference: Inference, mean: float, contrast: float) -> Match:
    """For a species with that mean, and that signed range."""
    scene, ensemble = inference.scene, inference.library.ensemble
    return Match(
        species=[ensemble.model.species[ensemble.scheme.species]],
        **_histogram(scene).line_to(mean, contrast),
        misfit=None,
        noise=scene.noise / float(scene.windows[0].std()),
        repeating=None,
        size=list(scene.size),
        frames=1,
    )


def nearest_field(inference: Inference, draws: Draws) -> np.ndarray:
    nearest = draws.original.pick(draws.closeness.argmax())
    return inference.library.frames[int(nearest.run), int(nearest.frame)]


def nearest_view(inference: Inference, draws: Draws) -> np.ndarray:
    """The nearest field on the scene's pixels, with its sign, blur and histogram."""
    field, (sign, blur, *_) = (
        nearest_field(inference, draws),
        draws.original.lens[draws.closeness.argmax()],
    )
    periods = np.full(field.ndim, 1 / (resolved_wavelength(field) or 1))
    return photograph(field, periods, Lens(sign, (blur, 0.0)), inference.scene, inference.random)[0]


def precision_beyond(z: np.ndarray, prior: Normal) -> np.ndarray:
    """What the data must have added to the prior's precision, to give these draws."""
    matrix = np.atleast_2d(np.cov(z.T)) + 1e-12 * np.eye(z.shape[1])
    values, vectors = np.linalg.eigh(np.linalg.inv(matrix) - prior.precision)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def centre(inference: Inference, draws: Draws) -> InitialGuess:
    """The middle of the posterior, where that forms patterns; along a ridge, near the start."""
    candidates = inference.candidates
    mean, matrix = _towards_the_start(inference, draws).moments()
    best = candidates.peak(candidates.focus_on(mean, matrix, _GRID_ERROR))
    # A free scale makes up for any change of the wavelength.
    scale = mean[:-2] + mean[-2] - best.traits[-2]
    z = np.where(candidates.is_scale, scale, best.traits[:-2])
    return InitialGuess(np.clip(z, candidates.box.low, candidates.box.high), best.states)


def _towards_the_start(inference: Inference, draws: Draws) -> Draws:
    weights = draws.weights * np.exp(inference.candidates.log_nearness(draws.z))
    return draws._replace(weights=weights / weights.sum())


def nearest_runs(inference: Inference, draws: Draws, count: int) -> list[InitialGuess]:
    """The simulations that were most like the picture, as they were."""
    views, candidates = draws.original, inference.candidates
    # Old frames count most, since a run that confirms them goes on until it settles.
    scores = np.bincount(views.run, draws.closeness * (1 + views.frame))
    guesses = []
    for run in np.argsort(-scores)[: min(count, np.count_nonzero(scores))]:
        last = views.pick(np.argmax((views.run == run) * (1 + views.frame)))
        zoom = np.log(inference.scene.wavelength) - last.traits[-2] - last.stretch
        z = np.where(candidates.is_scale, zoom, last.traits[:-2])
        z = np.clip(z, candidates.box.low, candidates.box.high)
        guesses.append(InitialGuess(z, inference.library.states[run]))
    return guesses


def beliefs_of(inference: Inference, draws: Draws) -> Beliefs:
    """The posterior as a normal prior. The wavelength, which bends its ridge, is kept apart."""
    candidates = inference.candidates
    traits = draws.views.traits
    fastest = traits[:, -2] + draws.z @ candidates.is_scale
    both = np.column_stack([draws.z, fastest])
    mean = _towards_the_start(inference, draws).weights @ both
    matrix = (both - mean).T * draws.weights @ (both - mean)
    matrix = _WIDENING * matrix + _GRID_ERROR**2 * np.eye(len(mean))
    along = np.outer(matrix[-1, :-1], matrix[-1, :-1]) / matrix[-1, -1]
    signs = tuple(sign for sign, share in draws.signs.items() if share > _WORTH_A_FIT)
    return Beliefs(
        Normal(mean[:-1], matrix[:-1, :-1] + 3 * along),
        candidates.search,
        [centre(inference, draws.of_sign(sign))._replace(signs=(sign,)) for sign in signs],
        (float(mean[-1]), float(np.sqrt(matrix[-1, -1]))),
        float(np.clip(draws.signs.get(1.0, 0), _WORTH_A_FIT, 1 - _WORTH_A_FIT)),
    )
