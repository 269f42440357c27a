"""Awkward rate laws and media: poles, fractional powers, Arrhenius factors and barriers."""

import numpy as np
from stencil import Stencil

from published.catalogue import published


@published(
    "Monod (1949), The growth of bacterial cultures",
    """
    c = "laplacian(c) - 2*b*c/(c + 1e-4)"
    b = "0.001*laplacian(b) + 0.2*b*c/(c + 1e-4) - 0.05*b"
    """,
    Stencil(60, 10, "fixed", values={"c": 1.0, "b": 0.0}),
    time=8,
    start=lambda x: [1, 0.3],
)
def monod(s, food, cells):
    eating = 2 * cells * food / (1e-4 + food)
    return [
        s.laplacian(food, wall=1) - eating,
        s.laplacian(cells, wall=0) / 1000 + eating / 10 - cells / 20,
    ]


@published(
    "Gardner, Cantor and Collins (2000), Construction of a genetic toggle switch in Escherichia "
    "coli",
    """
    u = "laplacian(u) + 156.25/(1 + v^2.5) - u"
    v = "laplacian(v) + 15.6/(1 + u) - v"
    """,
    Stencil(200, 60),
    time=25,
    start=lambda x: [150.0 * (x < 10), 15.0 * (x > 10)],
    front=0,
)
def toggle_switch(s, u, v):
    return [
        s.laplacian(u) + 156.25 / (1 + np.abs(v) ** 2.5) - u,
        s.laplacian(v) + 15.6 / (1 + u) - v,
    ]


@published(
    "Griffith (1968), Mathematics of cellular control processes II: positive feedback to one gene",
    """
    m = "0.1*laplacian(m) + p^2.5/(p^2.5 + 0.3^2.5) - m"
    p = "laplacian(p) + m - p"
    """,
    Stencil(200, 60),
    time=60,
    start=lambda x: [x < 5, 0],
    front=1,
)
def hill_feedback(s, message, protein):
    bound = (np.maximum(protein, 0) / 0.3) ** 2.5
    return [
        s.laplacian(message) / 10 + bound / (1 + bound) - message,
        s.laplacian(protein) + message - protein,
    ]


@published(
    "Bandle, Sperb and Stakgold (1984), Diffusion and reaction with monotone kinetics",
    'u = "laplacian(u) - u^0.5"',
    Stencil(40, 12, "fixed", values={"u": 1.0}),
    time=4,
    start=lambda x: [1],
)
def dead_core(s, u):
    # The root is rounded off below 1e-10, where its infinite slope would stall any solver.
    return [s.laplacian(u, wall=1) - u / np.sqrt(np.abs(u) + 1e-10)]


@published(
    "Weber, Mercer, Sidhu and Gray (1997), Combustion waves for gases (Le = 1) and solids (Le → ∞)",
    """
    T = "laplacian(T) + fuel*exp(-1/T)"
    fuel = "0.5*laplacian(fuel) - 2*fuel*exp(-1/T)"
    """,
    Stencil(200, 150),
    time=400,
    start=lambda x: [x < 10, 1],
    front=0,
)
def flame(s, heat, fuel):
    burning = fuel * np.exp(-1 / np.maximum(heat, 1e-3))  # which is 0 from there down
    return [s.laplacian(heat) + burning, s.laplacian(fuel) / 2 - 2 * burning]


@published(
    "Crank (1975), The mathematics of diffusion",
    'u = "div(D*grad(u))"',
    Stencil(100, 10),
    time=50,
    start=lambda x: [x < 3],
    maps=lambda x: {"D": np.where(abs(x - 5.05) < 0.01, 1e-3, 1)},
)
def laminate(s, u, D):
    return [s.conduction(D, u)]


@published(
    "Shigesada and Kawasaki (1997), Biological invasions: theory and practice",
    'u = "div(D*grad(u)) + u*(1 - u)"',
    Stencil(120, 60),
    time=80,
    start=lambda x: [x < 2],
    maps=lambda x: {"D": np.where(abs(x - 30.25) < 0.1, 0.0, 1)},
    front=0,
)
def fence(s, u, D):
    return [s.conduction(D, u) + u - u * u]
