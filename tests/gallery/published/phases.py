"""Signed order parameters: phase separation, rolls and chaos."""

import numpy as np
from stencil import Stencil

from published.catalogue import noise, published


@published(
    "Allen and Cahn (1979), A microscopic theory for antiphase boundary motion and its "
    "application to antiphase domain coarsening",
    'u = "laplacian(u) + u - u^3"',
    Stencil(48, 48, "periodic", dim=2),
    time=30,
    start=lambda x, y: [2 * noise(x) - 1],
    signed=True,
    method="RK45",
)
def allen_cahn_2d(s, u):
    return [s.laplacian(u) + u * (1 - u * u)]


@published(
    "Cahn (1961), On spinodal decomposition",
    'u = "laplacian(u^3 - u - laplacian(u))"',
    Stencil(128, 80),
    time=300,
    start=lambda x: [2 * noise(x) - 1],
    signed=True,
    reach=2,
)
def cahn_hilliard(s, u):
    return [-s.laplacian(s.laplacian(u) + u * (1 - u * u))]


@published(
    "Newell and Whitehead (1969), Finite bandwidth, finite amplitude convection",
    'u = "laplacian(u) + u*(1 - u^2)"',
    Stencil(480, 300),
    time=60,
    start=lambda x: [1.0 * (x < 5) - (x > 295)],
    signed=True,
    front=0,
)
def newell_whitehead(s, u):
    return [s.laplacian(u) + u - u * u * u]


@published(
    "Dee and Langer (1983), Propagating pattern selection",
    'u = "-0.1*u - 2*laplacian(u) - laplacian(laplacian(u)) - u^3"',
    Stencil(400, 280),
    time=55,
    start=lambda x: [x < 2],
    signed=True,
    reach=2,
)
def swift_hohenberg_front(s, u):
    once = u + s.laplacian(u)
    return [0.9 * u - once - s.laplacian(once) - u * u * u]


@published(
    "Kuramoto and Tsuzuki (1976), Persistent propagation of concentration waves in dissipative "
    "media far from thermal equilibrium",
    'u = "-laplacian(u) - laplacian(laplacian(u)) - d_dx(u^2)/2"',
    Stencil(200, 120, "periodic"),
    time=300,
    start=lambda x: [4 * (noise(x) - noise(x).mean())],
    signed=True,
    chaotic=True,
    reach=2,
)
def kuramoto_sivashinsky(s, u):
    return [-s.laplacian(u + s.laplacian(u)) - s.d_dx(u * u / 2)]


@published(
    "Shraiman, Pumir, van Saarloos, Hohenberg, Chaté and Holen (1992), Spatiotemporal chaos in "
    "the one-dimensional complex Ginzburg–Landau equation",
    """
    a = "a + laplacian(a) - 2*laplacian(b) - (a^2 + b^2)*(a + 2*b)"
    b = "b + laplacian(b) + 2*laplacian(a) - (a^2 + b^2)*(b - 2*a)"
    """,
    Stencil(1024, 800, "periodic"),
    time=200,
    start=lambda x: [2 * noise(x) - 1, 2 * noise(x, seed=1) - 1],
    signed=True,
    chaotic=True,
    method="DOP853",
)
def ginzburg_landau(s, real, imaginary):
    z = real + 1j * imaginary
    rate = z + (1 + 2j) * s.laplacian(z) - (1 - 2j) * np.abs(z) ** 2 * z
    return [rate.real, rate.imag]
