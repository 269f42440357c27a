"""Dispersal and interaction through kernels."""

import numpy as np
from stencil import Stencil, exponential, gaussian, top_hat, triangle

from published.catalogue import published


@published(
    "Kendall (1965), Mathematical models of the spread of infection",
    """
    S = "-2*S*convolve(top_hat(1.1), I)"
    I = "2*S*convolve(top_hat(1.1), I) - I"
    """,
    Stencil(320, 120),
    time=55,
    start=lambda x: [1, 0.1 * (x < 2)],
    front=1,
    method="DOP853",
)
def kendall(s, healthy, ill):
    caught = 2 * healthy * s.convolve(top_hat, 1.1, ill)
    return [-caught, caught - ill]


@published(
    "Mollison (1972), The rate of spatial propagation of simple epidemics",
    'u = "(1 - u)*convolve(exponential(1), u)"',
    Stencil(800, 160),
    time=50,
    start=lambda x: [x < 2],
    front=0,
    method="DOP853",
)
def mollison(s, u):
    contacts = s.convolve(exponential, 1, u)
    return [contacts - u * contacts]


@published(
    "Medlock and Kot (2003), Spreading disease: integro-differential equations old and new",
    'u = "u*(1 - u) + convolve(gaussian(1), u) - u"',
    Stencil(960, 240, "periodic"),
    time=55,
    start=lambda x: [abs(x - 120) < 2],
    front=0,
    method="DOP853",
)
def wandering_infectives(s, u):
    return [s.convolve(gaussian, 1, u) - u * u]


@published(
    "Hutson, Martinez, Mischaikow and Vickers (2003), The evolution of dispersal",
    'u = "0.3*(convolve(top_hat(2.3), u) - u) + u*(1 - u)"',
    Stencil(80, 80, dim=2),
    time=48,
    start=lambda x, y: [np.hypot(x, y) < 3],
    front=0,
    method="DOP853",
)
def seed_rain_2d(s, u):
    return [0.3 * s.convolve(top_hat, 2.3, u) + 0.7 * u - u * u]


@published(
    "Genieys, Volpert and Auger (2006), Pattern and waves for a model in population dynamics with "
    "nonlocal consumption of resources",
    'u = "0.05*laplacian(u) + u*(1 - convolve(top_hat(3), u))"',
    Stencil(320, 48),
    time=80,
    start=lambda x: [x < 1],
    method="RK45",
)
def nonlocal_competition(s, u):
    return [s.laplacian(u) / 20 + u - u * s.convolve(top_hat, 3, u)]


@published(
    "Bates, Fife, Ren and Wang (1997), Traveling waves in a convolution model for phase "
    "transitions",
    'u = "convolve(triangle(2), u) - u + 0.5*(u + 0.4)*(1 - u^2)"',
    Stencil(300, 60),
    time=100,
    start=lambda x: [np.sign(10 - x)],
    signed=True,
    front=0,
    method="DOP853",
)
def convolution_front(s, u):
    return [s.convolve(triangle, 2, u) + 0.2 - u / 2 - 0.2 * u**2 - u**3 / 2]


@published(
    "Amari (1977), Dynamics of pattern formation in lateral-inhibition type neural fields",
    'u = "convolve(3*gaussian(1) - 2.5*gaussian(2), 1/(1 + exp(-20*u))) - u - 0.3"',
    Stencil(240, 30, "periodic"),
    time=40,
    start=lambda x: [1.5 * (abs(x - 12) < 0.5) + (abs(x - 20) < 2) - 0.3],
    signed=True,
    method="DOP853",
)
def neural_field(s, u):
    firing = (1 + np.tanh(10 * u)) / 2
    return [3 * s.convolve(gaussian, 1, firing) - 2.5 * s.convolve(gaussian, 2, firing) - u - 0.3]
