"""Infections that spread through a susceptible population."""

from stencil import Stencil

from published.catalogue import published


@published(
    "Noble (1974), Geographic and temporal development of plagues",
    """
    S = "laplacian(S) - S*I"
    I = "laplacian(I) + S*I - 0.4*I"
    R = "0.4*I"
    """,
    Stencil(320, 200),
    time=100,
    start=lambda x: [1, 0.01 * (x < 3), 0],
    front=1,
)
def plague(s, healthy, ill, dead):
    caught, dying = healthy * ill, 0.4 * ill
    return [s.laplacian(healthy) - caught, s.laplacian(ill) + caught - dying, dying]


@published(
    "Anderson and May (1991), Infectious diseases of humans: dynamics and control",
    """
    S = "0.5*laplacian(S) - 0.9*S*I/(S + E + I + R)"
    E = "0.5*laplacian(E) + 0.9*S*I/(S + E + I + R) - E/5"
    I = "0.1*laplacian(I) + E/5 - I/7"
    R = "0.5*laplacian(R) + I/7"
    """,
    Stencil(240, 160),
    time=220,
    start=lambda x: [1e4, 0, x < 2, 0],
    front=2,
)
def seir(s, healthy, exposed, ill, immune):
    caught = 0.9 * ill * healthy / (healthy + exposed + ill + immune)
    return [
        s.laplacian(healthy) / 2 - caught,
        s.laplacian(exposed) / 2 + caught - 0.2 * exposed,
        s.laplacian(ill) / 10 + 0.2 * exposed - ill / 7,
        s.laplacian(immune) / 2 + ill / 7,
    ]


@published(
    "Murray, Stanley and Brown (1986), On the spatial spread of rabies among foxes",
    """
    s = "0.003*(1 - s - q - r)*s - r*s"
    q = "r*s - (0.083 + 0.003*(s + q + r))*q"
    r = "0.08*q - (0.46 + 0.003*(s + q + r))*r + laplacian(r)"
    """,
    Stencil(300, 240),
    time=800,
    start=lambda x: [1, 0, 0.05 * (x < 3)],
    front=2,
)
def rabies(s, healthy, incubating, rabid):
    crowding, bitten = 0.003 * (healthy + incubating + rabid), healthy * rabid
    return [
        (0.003 - crowding) * healthy - bitten,
        bitten - (0.08 + 0.003 + crowding) * incubating,
        s.laplacian(rabid) + 0.08 * incubating - (0.46 + crowding) * rabid,
    ]
