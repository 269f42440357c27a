"""Fronts into empty ground, and into ground that others hold."""

import numpy as np
from stencil import Stencil

from published.catalogue import published


@published(
    "Fisher (1937), The wave of advance of advantageous genes",
    'u = "laplacian(u) + u*(1 - u)"',
    Stencil(400, 200),
    time=80,
    start=lambda x: [x < 5],
    front=0,
)
def fisher(s, u):
    return [s.laplacian(u) + u - u * u]


@published(
    "Skellam (1951), Random dispersal in theoretical populations",
    'u = "0.25*laplacian(u) + u*(1 - u)"',
    Stencil(96, 64, dim=2),
    time=52,
    start=lambda x, y: [0.1 * (np.hypot(x, y) < 2)],
    front=0,
    method="RK45",
)
def muskrats_2d(s, u):
    return [s.laplacian(u) / 4 + u - u * u]


@published(
    "Lewis and Kareiva (1993), Allee dynamics and the spread of invading organisms",
    'u = "laplacian(u) + u*(1 - u)*(u - 0.2)"',
    Stencil(200, 100),
    time=150,
    start=lambda x: [0.6 * (x < 8)],
    front=0,
)
def allee(s, u):
    return [s.laplacian(u) - u**3 + 1.2 * u**2 - 0.2 * u]


@published(
    "Newman (1980), Some exact solutions to a non-linear diffusion problem in population genetics "
    "and combustion",
    'u = "div(u*grad(u)) + u*(1 - u)"',
    Stencil(240, 60),
    time=65,
    start=lambda x: [x < 3],
    front=0,
)
def porous_fisher(s, u):
    return [s.laplacian(u * u) / 2 + u - u * u]


@published(
    "Okubo, Maini, Williamson and Murray (1989), On the spatial spread of the grey squirrel in "
    "Britain",
    """
    grey = "17.9*laplacian(grey) + 0.82*grey*(1 - grey/10 - 0.27*red)"
    red = "17.9*laplacian(red) + 0.61*red*(1 - red/0.75 - 0.15*grey)"
    """,
    Stencil(300, 750),
    time=90,
    start=lambda x: [2.0 * (x < 10), 0.75],
    front=0,
)
def squirrels(s, grey, red):
    return [
        17.9 * s.laplacian(grey) + grey * (0.82 - 0.082 * grey - 0.82 * 0.27 * red),
        17.9 * s.laplacian(red) + red * 0.61 * (1 - 4 * red / 3 - 0.15 * grey),
    ]


@published(
    "Dunbar (1983), Travelling wave solutions of diffusive Lotka–Volterra equations",
    """
    u = "0.1*laplacian(u) + u*(1 - u - v)"
    v = "laplacian(v) + 1.5*v*(u - 0.2)"
    """,
    Stencil(320, 160),
    time=55,
    start=lambda x: [1, 0.5 * (x < 3)],
    front=1,
)
def predator_front(s, prey, predator):
    eaten = prey * predator
    return [
        0.1 * s.laplacian(prey) + prey - prey**2 - eaten,
        s.laplacian(predator) + 1.5 * eaten - 0.3 * predator,
    ]


@published(
    "Sherratt, Lewis and Fowler (1995), Ecological chaos in the wake of invasion",
    """
    h = "laplacian(h) + h*(1 - h) - h*p/(h + 0.3)"
    p = "laplacian(p) + 2*h*p/(h + 0.3) - 0.8*p"
    """,
    Stencil(240, 180),
    time=85,
    start=lambda x: [1, 0.5 * (x < 3)],
)
def wake_of_invasion(s, prey, predator):
    eaten = predator * prey / (0.3 + prey)
    return [
        s.laplacian(prey) + prey - prey**2 - eaten,
        s.laplacian(predator) + 2 * eaten - 0.8 * predator,
    ]


@published(
    "Hadeler and Lewis (2002), Spatial dynamics of the diffusive logistic equation with a "
    "sedentary compartment",
    """
    v = "laplacian(v) - 0.1*v - 2*v + 0.5*w"
    w = "w*(1 - w) - 0.5*w + 2*v"
    """,
    Stencil(240, 96),
    time=70,
    start=lambda x: [0, x < 2],
    front=1,
)
def sedentary_stage(s, mobile, settled):
    settling = 2 * mobile - settled / 2
    return [s.laplacian(mobile) - mobile / 10 - settling, settled - settled**2 + settling]


@published(
    "Shigesada, Kawasaki and Teramoto (1986), Traveling periodic waves in heterogeneous "
    "environments",
    'u = "div(D*grad(u)) + u*(r - u)"',
    Stencil(300, 120),
    time=80,
    start=lambda x: [x < 2],
    maps=lambda x: {"D": np.where(x % 6 < 4, 1, 0.1), "r": np.where(x % 6 < 4, 1, -0.5)},
    front=0,
)
def patchy_habitat(s, u, D, r):
    return [s.conduction(D, u) + r * u - u * u]


@published(
    "Speirs and Gurney (2001), Population persistence in rivers and estuaries",
    'u = "laplacian(u) - 1.2*d_dx(u) + u*(1 - u)"',
    Stencil(480, 240, "fixed", values={"u": 0.0}),
    time=50,
    start=lambda x: [abs(x - 40) < 2],
    front=0,
)
def river(s, u):
    return [s.laplacian(u, wall=0) - 1.2 * s.d_dx(u, wall=0) + u - u * u]


@published(
    "Kierstead and Slobodkin (1953), The size of water masses containing plankton blooms",
    'u = "laplacian(u) + u*(1 - u)"',
    Stencil(60, 2.5, "fixed", values={"u": 0.0}),
    time=80,
    start=lambda x: [1],
)
def extinction(s, u):
    return [s.laplacian(u, wall=0) + u - u * u]


@published(
    "May and Leonard (1975), Nonlinear aspects of competition between three species",
    """
    a = "0.1*laplacian(a) + a*(1 - a - 0.6*b - 1.3*c)"
    b = "0.1*laplacian(b) + b*(1 - b - 0.6*c - 1.3*a)"
    c = "0.1*laplacian(c) + c*(1 - c - 0.6*a - 1.3*b)"
    """,
    Stencil(320, 100),
    time=110,
    start=lambda x: [x < 2, abs(x - 6) < 2, abs(x - 12) < 2],
)
def cyclic_competition(s, *species):
    crowding = np.array([[1, 0.6, 1.3], [1.3, 1, 0.6], [0.6, 1.3, 1]]) @ species
    return [s.laplacian(n) / 10 + n * (1 - c) for n, c in zip(species, crowding, strict=True)]


@published(
    "Hastings and Powell (1991), Chaos in a three-species food chain",
    """
    a = "0.1*laplacian(a) + a*(1 - a) - 5*a*b/(1 + 3*a)"
    b = "0.1*laplacian(b) + 5*a*b/(1 + 3*a) - 0.1*b*c/(1 + 2*b) - 0.4*b"
    c = "0.1*laplacian(c) + 0.1*b*c/(1 + 2*b) - 0.01*c"
    """,
    Stencil(160, 60),
    time=80,
    start=lambda x: [1, 0.2 * (x < 5), 8.0 * (x < 10)],
)
def food_chain(s, plant, grazer, hunter):
    grazed, hunted = grazer * plant / (0.2 + 0.6 * plant), hunter * grazer / (10 + 20 * grazer)
    return [
        s.laplacian(plant) / 10 + plant - plant**2 - grazed,
        s.laplacian(grazer) / 10 + grazed - hunted - 0.4 * grazer,
        s.laplacian(hunter) / 10 + hunted - hunter / 100,
    ]
