"""Random models of one to six species, against NumPy's eigenvalues and SciPy's roots.

    python tests/analysis/random_models.py 1000 [FIRST SEED]

Each is written twice: as a model function, and as matrices for the oracle.
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from scipy import optimize

import jaxturing as jt

TRANSPORTS = ("diffusion", "advection", "kernel")
SPECTRA = ("plain", "repeated", "stiff")
SPAN = 3  # the factor, either way, through which thresholds are compared


class Case(NamedTuple):
    """yᵢ′ = rᵢ[yᵢ(bᵢ + (Ay)ᵢ + cᵢyᵢ²) + (D∇²y)ᵢ − vᵢ∂ₓyᵢ + wᵢyᵢ(K∗y₀ − y₀)], with K a top hat.

    The parameter `s` multiplies either b₀ or the first row of D.
    """

    transport: str
    r: np.ndarray
    b: np.ndarray
    A: np.ndarray
    c: np.ndarray
    D: np.ndarray
    v: np.ndarray
    w: np.ndarray
    radius: float
    moves_state: bool

    def growth_per_capita(self, y, s=1.0):
        b = self.b * np.where((np.arange(len(y)) == 0) & self.moves_state, s, 1)
        return b + self.A @ y + self.c * y**2

    def matrices(self, y, k, s=1.0):
        k, first = np.reshape(k, (-1, 1, 1)), np.arange(len(y)) == 0
        jacobian = np.diag(self.growth_per_capita(y, s) + 2 * self.c * y**2) + y[:, None] * self.A
        spread = self.D * np.where(first & (not self.moves_state), s, 1)[:, None]
        kernel = (np.sinc(k * self.radius / np.pi) - 1) * np.outer(self.w * y, first)
        flow = -1j * k * np.diag(self.v) if self.transport == "advection" else 0
        return self.r[:, None] * (jacobian - k**2 * spread + kernel + flow)

    def leading(self, y, k, s=1.0):
        values = np.linalg.eigvals(self.matrices(y, k, s))
        return values[np.arange(len(values)), values.real.argmax(axis=1)]

    def peak(self, y, s=1.0, points=600, also=None):
        """The wavenumber and eigenvalue of the highest local maximum, or None.

        A peak may be narrower than the scan, so the wavenumber that is claimed is `also` tried.
        """
        k = np.unique([*np.geomspace(1e-3, 60, points), also or 1.0])
        curve = self.leading(y, k, s).real
        (tops,) = np.nonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] > curve[2:]))
        found = [
            optimize.minimize_scalar(lambda k: -self.leading(y, k, s)[0].real, tuple(k[i : i + 3]))
            for i in tops[np.argsort(-curve[tops + 1])[:3]]
        ]
        best = min(found, key=lambda result: result.fun, default=None)
        return best and (best.x, self.leading(y, best.x, s)[0])

    def state_near(self, y, s=1.0):
        present = y != 0

        def whole(part):
            full = np.zeros(len(y))
            full[present] = part
            return full

        def rates(part):
            return self.growth_per_capita(whole(part), s)[present]

        if not present.any():
            return y
        found = optimize.root(rates, y[present], tol=1e-13).x
        terms = (abs(self.A) @ abs(whole(found)) + abs(self.b))[present]
        return whole(found) if (abs(rates(found)) < 1e-12 * terms).all() else None


def draw(seed):
    random = np.random.default_rng(seed)
    n, transport, spectrum = seed % 6 + 1, TRANSPORTS[seed // 6 % 3], SPECTRA[seed // 18 % 3]
    for _ in range(200):  # until a state that is stable by itself forms a pattern
        y, A = random.uniform(0.5, 2, n), random.normal(size=(n, n)) - np.eye(n)
        c = -random.uniform(0, 0.4, n) * (random.random(n) < 0.4)
        own = 10 ** random.uniform(-1, 1, n)
        cross = random.normal(size=(n, n)) * (random.random((n, n)) < 0.3) * (1 - np.eye(n))
        D = np.diag(own) + 0.3 / n * cross * np.sqrt(np.outer(own, own))
        v = 3 * random.normal(size=n) * (transport == "advection")
        w = -3 * random.normal(size=n) * (transport == "kernel")
        r = 10 ** random.permutation(np.linspace(-4, 4, n)) if spectrum == "stiff" else np.ones(n)
        if spectrum == "repeated" and n > 2:  # two or three species that are alike
            alike = np.arange(max(n - 3, 1), n)
            A[alike], D[alike], D[:, alike] = A[alike[0]], 0, 0
            A[np.ix_(alike, alike)] = -0.3 * np.eye(len(alike))
            D[alike, alike] = own[-1]
            for column in (y, c, v, w):
                column[alike] = column[-1]
        radius, moves_state = random.uniform(3, 20), random.random() < 0.5
        case = Case(transport, r, -A @ y - c * y**2, A, c, D, v, w, radius, moves_state)
        curve = case.leading(y, np.append(0, np.geomspace(0.03, 10, 40))).real
        if curve[0] < 0 and (curve.max() > 0 or random.random() < 0.02):
            break
    return case


@cache
def _function(n, transport):
    def rates(y, p, space):
        def entry(name, *index):
            return p[name + "".join(map(str, index))]

        laplacians, results = [space.laplacian(field) for field in y], []
        if transport == "kernel":
            excess = space.convolve(jt.kernels.top_hat(p.radius), y[0]) - y[0]
        for i, own in enumerate(y):
            supply, spread = (1 + (i == 0) * x * (p.s - 1) for x in (p.moves, 1 - p.moves))
            growth = supply * entry("b", i) + entry("c", i) * own**2
            rate = own * (growth + sum(entry("A", i, j) * y[j] for j in range(n)))
            rate += spread * sum(entry("D", i, j) * laplacians[j] for j in range(n))
            if transport == "advection":
                rate -= entry("v", i) * space.gradient(own)[0]
            if transport == "kernel":
                rate += entry("w", i) * own * excess
            results.append(entry("r", i) * rate)
        return results

    return rates


def model_of(case):
    params = {"s": 1.0, "radius": case.radius, "moves": float(case.moves_state)}
    for name in "rbAcDvw":
        values = np.ndenumerate(getattr(case, name))
        params |= {name + "".join(map(str, index)): value for index, value in values}
    n = len(case.r)
    return jt.Model(_function(n, case.transport), [f"y{i}" for i in range(n)], params)


def state_faults(case, ours):
    n, random = len(case.r), np.random.default_rng(0)
    starts = itertools.product(itertools.product([0, 1], repeat=n), range(6))
    found = (case.state_near(np.exp(1.5 * random.normal(size=n)) * kept) for kept, _ in starts)
    for y in found:
        if y is not None and y.min() >= 0 and not np.isclose(ours, y, 1e-6, 1e-9).all(1).any():
            yield f"the state {y} is missing"
    for y in ours:
        polished = case.state_near(y)
        if polished is None or not np.allclose(polished, y, rtol=1e-7, atol=0):
            yield f"{y} is no state"
        if np.isclose(ours, y, 1e-6, 0).all(axis=1).sum() > 1:
            yield f"{y} is listed twice"


def mode_faults(case, state):
    y = np.array(list(state.values.values()))
    uniform, peak = case.leading(y, 0.0)[0], case.peak(y, also=state.wavenumber)
    noise = 1e-11 * np.abs(case.matrices(y, peak[0] if peak else 0.0)).max()
    k, value = peak if peak and peak[1].real > uniform.real + noise else (0.0, uniform)
    regime = "hopf" if abs(uniform.imag) > noise else "unstable"
    if uniform.real < 0:
        regime = "stable" if value.real < 0 else "wave" if abs(value.imag) > noise else "turing"
    if state.regime != regime:
        yield f"{y} is {regime}, not {state.regime}"
    if not np.isclose(state.growth_rate, value.real, rtol=1e-7, atol=noise):
        yield f"{y} grows at {value.real}, not {state.growth_rate}"
    # Two wavenumbers are equally right where the oracle's own noise cannot rank them.
    as_high = case.leading(y, state.wavenumber)[0].real >= value.real - noise / 1e3
    if not (np.isclose(state.wavenumber, k, rtol=1e-5, atol=0) or as_high):
        yield f"{y} has the wavenumber {k}, not {state.wavenumber}"


def threshold_faults(case, y, ours):
    def tests(y, s, points, also=None):
        peak = case.peak(y, s, points, also)
        return case.leading(y, 0.0, s)[0].real, peak[1].real if peak else -np.inf

    def phase(y, s, points=600):
        uniform, peak = tests(y, s, points)
        return "unstable" if uniform > 0 else "pattern" if peak > 0 else "stable"

    values = np.array([entry.value for entry in ours])
    for end in (1 / SPAN, SPAN):  # every change that a scan sees is listed
        here, before, was = y, 1.0, phase(y, 1.0)
        for s in np.geomspace(1, end, 13)[1:]:
            there = case.state_near(here, s)
            if there is None or (np.abs(there - here) > here / 2).any():
                break
            between = (values - before) * (values - s) <= 0
            if (now := phase(there, s, 300)) != was and not between.any():
                yield f"no threshold is listed from {was} at {before} to {now} at {s}"
            here, before, was = there, s, now
    for entry in ours:  # and every one that is listed is right
        y, s = np.array(list(entry.state.values())), entry.value
        scale = np.abs(case.matrices(y, entry.wavenumber, s)).max()
        values = np.linalg.eigvals(case.matrices(y, entry.wavenumber, s)[0])
        if entry.kind in ("fold", "transcritical"):
            jacobian = case.matrices(y, 0.0, s)[0] / case.r[:, None]
            if np.linalg.svd(jacobian, compute_uv=False)[-1] > 1e-5:
                yield f"the Jacobian is regular at {entry}"
            continue
        for gap in 10.0 ** -np.arange(5, 10):  # closer, if a fold lies within it
            sides = s * (1 + gap * np.array([-1, 1] if entry.unstable == "above" else [1, -1]))
            if all(case.state_near(y, x) is not None for x in sides):
                break
        else:
            yield f"there is no state on one side of {entry}"
            continue
        stable, unstable = (
            tests(case.state_near(y, x), x, 300, entry.wavenumber)[entry.kind != "hopf"]
            for x in sides
        )
        oscillates = abs(values[values.real.argmax()].imag) > 1e-13 * scale
        if not stable < 1e-14 * scale > -unstable or oscillates != (entry.kind != "turing"):
            yield f"growth goes from {stable} to {unstable} at {entry}"


def faults(seed):
    """Every disagreement for one model."""
    case = draw(seed)
    model = model_of(case)
    states = jt.analyze(model).states
    ours = np.array([list(state.values.values()) for state in states])
    found = [*state_faults(case, ours)]
    for state in states[:4]:
        found += mode_faults(case, state)
    thresholds = jt.threshold(model, "s", (1 / SPAN, SPAN), state=ours[0]).thresholds
    found += threshold_faults(case, ours[0], thresholds)
    return found, [states[0].regime, *(f"{entry.kind} threshold" for entry in thresholds)]


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int([*sys.argv, 0][2])
    seeds, wrong, seen = range(first, first + count), 0, []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for seed, (found, kinds) in zip(seeds, pool.map(faults, seeds), strict=True):
            wrong, seen = wrong + bool(found), seen + kinds
            for fault in found:
                print(f"seed {seed}: {fault}", flush=True)
    print(
        f"{wrong} of {count} disagree. Seen:",
        {kind: seen.count(kind) for kind in sorted(set(seen))},
    )
    sys.exit(bool(wrong))
