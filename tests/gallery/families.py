"""Random cases. A family has one text and one number of cells, so it compiles once."""

import numpy as np
from oracle import Case
from stencil import Stencil, top_hat


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def chance(self, p):
        return self.rng.random() < p

    def size(self, low, high, zero=0.0, negative=0.0):
        """Log-uniform, with a chance of being zero and one of being negative."""
        value = float(np.exp(self.rng.uniform(np.log(low), np.log(high))))
        return 0.0 if self.chance(zero) else -value if self.chance(negative) else value

    def field(self, space, signed):
        rng, shape = self.rng, space.shape
        centre = rng.choice(space.x, space.dim)
        distance = np.sqrt(
            sum((x - c) ** 2 for x, c in zip(space.coordinates, centre, strict=True))
        )
        patch = distance < self.size(0.02, 0.3) * space.size
        starts = [
            patch,
            patch * self.size(1e-12, 1e-3),  # a tiny seed
            (distance == 0) * self.size(1, 100),  # a spike
            space.coordinates[0] <= centre[0],  # a step
            rng.uniform(-signed, 1, shape),
            1 + self.size(1e-6, 1e-2) * rng.uniform(-1, 1, shape),
        ]
        return starts[rng.integers(len(starts))] * self.size(0.1, 3, negative=signed / 2)

    def start(self, space, species, signed=False):
        """One species is always there; each other one may be absent."""
        present = self.rng.random(species) < 0.8
        present[self.rng.integers(species)] = True
        return np.array([self.field(space, signed) * there for there in present])


def community(dice):
    """Lotka–Volterra among three species, with Monod uptake, Hill feedback and a source."""
    text = """
    u = "Du*laplacian(u) + u*(ru - uu*u - uv*v - uw*w) - eat*v*u/(u + K) + source"
    v = "Dv*laplacian(v) + v*(rv - vu*u - vv*v - vw*w) + gain*eat*v*u/(u + K)"
    w = "Dw*laplacian(w) + w*(rw - wu*u - wv*v - ww*w) + hill*w^n/(w^n + H^n)"
    """

    def rates(s, *fields, eat, K, gain, source, hill, n, H, **p):
        u, v, w = fields
        eaten, bound = eat * u * v / (K + u), (np.maximum(w, 0) / H) ** n
        extra = source - eaten, gain * eaten, hill * bound / (1 + bound)
        crowding = np.array([[p[i + j] for j in "uvw"] for i in "uvw"]) @ fields
        return [
            p["D" + i] * s.laplacian(f) + f * (p["r" + i] - c) + e
            for i, f, c, e in zip("uvw", fields, crowding, extra, strict=True)
        ]

    p = {
        "eat": dice.size(0.1, 10, zero=0.4),
        "K": dice.size(1e-4, 1),
        "gain": dice.size(0.05, 1),
        "source": dice.size(1e-3, 1, zero=0.7),
        "hill": dice.size(0.1, 10, zero=0.4),
        "n": dice.size(1.1, 5),
        "H": dice.size(0.03, 1),
    }
    for i in "uvw":
        p["D" + i] = dice.size(1e-3, 30, zero=0.1)
        p["r" + i] = dice.size(0.05, 3, negative=0.3)
        p |= {i + j: dice.size(0.03, 3, zero=0.25, negative=0.2) for j in "uvw"}
        p[i + i] = dice.size(0.1, 10, negative=0.1)
    space = Stencil(64, dice.size(20, 200))
    return Case(rates, text, space, dice.size(3, 60), dice.start(space, 3), p)


def dispersal(dice):
    """A species that jumps and competes at a distance, and an enemy that diffuses."""
    text = """
    u = "jump*(convolve(top_hat(L), u) - u) + u*(r - a*u - b*convolve(top_hat(R), u) - c*v)"
    v = "D*laplacian(v) + v*(gain*c*u - m - 0.1*v)"
    """

    def rates(s, u, v, jump, L, R, r, a, b, c, D, gain, m):
        deaths = jump + a * u + b * s.convolve(top_hat, R, u) + c * v
        return [
            jump * s.convolve(top_hat, L, u) + (r - deaths) * u,
            D * s.laplacian(v) + gain * c * u * v - m * v - v * v / 10,
        ]

    p = {
        "jump": dice.size(0.01, 10),
        "L": dice.size(0.6, 6),
        "R": dice.size(0.6, 12),
        "r": dice.size(0.1, 3, negative=0.15),
        "a": dice.size(0.03, 3, negative=0.3),
        "b": dice.size(0.03, 3, zero=0.4),
        "c": dice.size(0.1, 3),
        "D": dice.size(1e-3, 3, zero=0.2),
        "gain": dice.size(0.1, 1),
        "m": dice.size(0.03, 1),
    }
    space = Stencil(128, 128, "periodic")
    return Case(rates, text, space, dice.size(3, 60), dice.start(space, 2), p, method="RK45")


def crowding(dice):
    """Diffusion that grows with density, drift towards a wall, and taxis up a signal."""
    text = """
    u = "div((D + P*u^m)*grad(u) - chi*u*grad(v) - u*[speed, 0]) + u*(r - a*u)"
    v = "Dv*laplacian(v) + k*(u/(1 + u) - v)"
    """

    def rates(s, u, v, D, P, m, chi, speed, r, a, Dv, k):
        spreading = s.diffusion(D + P * np.maximum(u, 0) ** m, u)
        return [
            spreading - chi * s.diffusion(u, v) + s.drift(u, speed) + r * u - a * u * u,
            Dv * s.laplacian(v) + k * u / (1 + u) - k * v,
        ]

    space = Stencil(64, dice.size(10, 100))
    D = dice.size(0.01, 3, zero=0.3)
    p = {
        "D": D,
        "P": dice.size(0.03, 10),
        "m": dice.size(1, 3) if dice.chance(0.6) else 1.0,
        # Central differences keep u ≥ 0 only while diffusion outweighs these two within a cell.
        "chi": D * dice.size(0.05, 0.3, zero=0.3, negative=0.3),
        "speed": D / space.h * dice.size(0.03, 1, zero=0.3, negative=0.5),
        "r": dice.size(0.05, 3, zero=0.15, negative=0.1),
        "a": dice.size(0.1, 10, negative=0.08),
        "Dv": dice.size(0.03, 30),
        "k": dice.size(0.03, 30),
    }
    return Case(rates, text, space, dice.size(3, 60), dice.start(space, 2), p)


def cubic(dice):
    """A signed field that is bistable, excitable or oscillatory, between fixed walls."""
    text = """
    u = "Du*laplacian(u) + r*u + q*u^2 - c*u^3 - k*v"
    v = "Dv*laplacian(v) + e*(u - v)"
    """

    def rates(s, u, v, Du, r, q, c, k, Dv, e):
        return [
            Du * s.laplacian(u, wall=s.values["u"]) + u * (r + u * (q - c * u)) - k * v,
            Dv * s.laplacian(v, wall=0) + e * u - e * v,
        ]

    p = {
        "Du": dice.size(0.01, 10),
        "r": dice.size(0.05, 5, negative=0.3),
        "q": dice.size(0.1, 5, zero=0.4, negative=0.5),
        "c": dice.size(0.1, 10, negative=0.2),
        "k": dice.size(0.05, 5, zero=0.25),
        "Dv": dice.size(0.01, 100, zero=0.2),
        "e": dice.size(0.01, 10),
    }
    walls = {"u": dice.size(0.01, 2, zero=0.7, negative=0.5), "v": 0.0}
    space = Stencil(96, dice.size(20, 200), "fixed", values=walls)
    start = dice.start(space, 2, signed=True)
    return Case(rates, text, space, dice.size(3, 50), start, p, signed=True)


def plane(dice):
    """A resource and its consumer, with saturating and autocatalytic uptake, in 2D."""
    text = """
    u = "Du*laplacian(u) + feed*(1 - u) + r*u*(1 - u) - u*v*(eat/(u + K) + auto*v)"
    v = "Dv*laplacian(v) + u*v*(eat/(u + K) + auto*v) - v*(m + a*v)"
    """

    def rates(s, u, v, Du, Dv, feed, r, eat, K, auto, m, a):
        eaten = eat * v * u / (K + u) + auto * u * v * v
        return [
            Du * s.laplacian(u) + (feed + r * u) * (1 - u) - eaten,
            Dv * s.laplacian(v) + eaten - m * v - a * v * v,
        ]

    p = {
        "Du": dice.size(0.01, 3),
        "Dv": dice.size(0.003, 1, zero=0.1),
        "feed": dice.size(0.01, 1, zero=0.5),
        "r": dice.size(0.1, 3, zero=0.3),
        "eat": dice.size(0.1, 3, zero=0.2),
        "K": dice.size(0.03, 3),
        "auto": dice.size(0.03, 1, zero=0.5),
        "m": dice.size(0.02, 1),
        "a": dice.size(0.01, 1, zero=0.3),
    }
    space = Stencil(24, dice.size(20, 60), dim=2)
    return Case(rates, text, space, dice.size(3, 60), dice.start(space, 2), p, method="RK45")


FAMILIES = community, dispersal, crowding, cubic, plane


def family(seed):
    return FAMILIES[seed % len(FAMILIES)]


def random_case(seed):
    return family(seed)(Dice(seed))
