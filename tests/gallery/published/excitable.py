"""Pulses and spirals in excitable media."""

import numpy as np
from scipy.special import expit, exprel
from stencil import Stencil

from published.catalogue import published


@published(
    "Nagumo, Arimoto and Yoshizawa (1962), An active pulse transmission line simulating nerve axon",
    """
    v = "laplacian(v) + v*(1 - v)*(v - 0.1) - w"
    w = "0.005*(v - 2*w)"
    """,
    Stencil(240, 180),
    time=280,
    start=lambda x: [x < 8, 0],
    signed=True,
    front=0,
)
def fitzhugh_nagumo(s, v, w):
    return [s.laplacian(v) - v**3 + 1.1 * v**2 - v / 10 - w, v / 200 - w / 100]


@published(
    "Barkley (1991), A model for fast computer simulation of waves in excitable media",
    """
    u = "laplacian(u) + 50*u*(1 - u)*(u - (v + 0.02)/0.75)"
    v = "u - v"
    """,
    Stencil(48, 18, dim=2),
    time=6,
    start=lambda x, y: [y > 9, 0.4 * (x < 9)],
    method="RK45",
)
def barkley_2d(s, u, v):
    threshold = (4 * v + 0.08) / 3
    return [s.laplacian(u) + (u - u * u) * (u - threshold) / 0.02, u - v]


@published(
    "Tyson and Fife (1980), Target patterns in a realistic model of the Belousov–Zhabotinskii "
    "reaction",
    """
    u = "laplacian(u) + 50*(u - u^2 - 2.5*v*(u - 0.002)/(u + 0.002))"
    v = "0.6*laplacian(v) + u - v"
    """,
    Stencil(120, 24),
    time=1.6,
    start=lambda x: [np.where(x < 1.5, 0.8, 0.00465), 0.00465],
    front=0,
)
def oregonator(s, acid, catalyst):
    bromide = 2.5 * catalyst / (0.002 + acid)
    return [
        s.laplacian(acid) + (acid * (1 - acid) + bromide * (0.002 - acid)) / 0.02,
        0.6 * s.laplacian(catalyst) + acid - catalyst,
    ]


@published(
    "Aliev and Panfilov (1996), A simple two-variable model of cardiac excitation",
    """
    u = "laplacian(u) - 8*u*(u - 0.15)*(u - 1) - u*v"
    v = "(0.002 + 0.2*v/(u + 0.3))*(-v - 8*u*(u - 1.15))"
    """,
    Stencil(200, 90),
    time=50,
    start=lambda x: [x < 3, 0],
    front=0,
)
def aliev_panfilov(s, u, v):
    pace = 0.002 + v / (5 * u + 1.5)
    return [s.laplacian(u) + u * (8 * (1 - u) * (u - 0.15) - v), pace * (9.2 * u - 8 * u * u - v)]


@published(
    "Hodgkin and Huxley (1952), A quantitative description of membrane current and its "
    "application to conduction and excitation in nerve",
    """
    V = "0.336*laplacian(V) - 120*m^3*h*(V - 115) - 36*n^4*(V + 12) - 0.3*(V - 10.613)"
    m = "0.1*(25 - V)/(exp((25 - V)/10) - 1)*(1 - m) - 4*exp(-V/18)*m"
    h = "0.07*exp(-V/20)*(1 - h) - h/(exp((30 - V)/10) + 1)"
    n = "0.01*(10 - V)/(exp((10 - V)/10) - 1)*(1 - n) - 0.125*exp(-V/80)*n"
    """,
    Stencil(120, 12),
    time=7,
    start=lambda x: [60.0 * (x < 1), 0.053, 0.596, 0.318],
    signed=True,
    front=0,
)
def hodgkin_huxley(s, v, m, h, n):
    current = 120 * m**3 * h * (115 - v) + 36 * n**4 * (-12 - v) + 0.3 * (10.613 - v)
    return [
        0.336 * s.laplacian(v) + current,
        (1 - m) / exprel(2.5 - v / 10) - 4 * m * np.exp(-v / 18),
        0.07 * (1 - h) * np.exp(-v / 20) - h * expit(v / 10 - 3),
        0.1 * (1 - n) / exprel(1 - v / 10) - n * np.exp(-v / 80) / 8,
    ]
