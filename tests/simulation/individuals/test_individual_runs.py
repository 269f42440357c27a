"""Whole runs: against linear theory, against the paper, and at the ends of their range."""

import numpy as np
import pytest

import jaxturing as jt
from jaxturing.simulation.individuals import population


def balanced(count, L1, L2):
    """The paper's model, with `count` of each species in the mean field on the ring."""
    return jt.load_model("brigatti", alpha=0.25 / L1 / count, beta=0.25 / L2 / count, L1=L1, L2=L2)


def run(model, steps, **options):
    return jt.simulate_individuals(model, steps, **{"frames": 1, "average": 5, **options})


def colonies(density):
    smooth = np.convolve(np.tile(density, 3), np.ones(9), "same")[len(density) : -len(density)]
    occupied = smooth > 0.3 * smooth.mean()
    return np.sum(occupied & ~np.roll(occupied, 1))


def test_equal_ranges_oscillate_about_the_mean_field_with_no_pattern():
    runs = run(jt.load_model("brigatti", "equal_ranges"), 300, average=20)
    assert runs.mean_field == pytest.approx({"prey": 40_000, "predator": 40_000})
    for name, (counts,) in runs.counts.items():
        assert counts.mean() == pytest.approx(40_000, rel=0.02)
        assert 200 < counts.std() < 8000
        frequency = 2 * np.pi * np.abs(np.fft.rfft(counts - counts.mean(), 4096)).argmax() / 4096
        assert frequency == pytest.approx(0.5, rel=0.05)
        assert runs.contrast[name] < 0.2


def test_unequal_ranges_give_six_peaks_or_else_seven():
    runs = run(jt.load_model("brigatti", alpha=6.25e-4, beta=6.25e-4), 60, realisations=7)
    peaks = runs.q_max["prey"]
    assert set(peaks) <= {6, 7}
    assert np.mean(peaks == 6) > 0.5
    assert [colonies(frames[-1]) for frames in runs.density["prey"]] == list(peaks)


def test_the_pattern_disappears_within_15_percent_of_the_critical_step():
    below, above = (
        run(balanced(8000, 0.1, 0.2), 300, sigma=0.028 * factor) for factor in (0.85, 1.15)
    )
    assert below.q_max["prey"] == 3
    assert below.contrast["prey"] > 0.5
    assert above.contrast["prey"] < 0.1


@pytest.mark.parametrize(("L1", "steps"), [(0.02, 150), (0.03, 90), (0.1, 30)])
def test_the_number_of_peaks_follows_the_range(L1, steps):
    runs = run(balanced(8000, L1, 2 * L1), steps)
    assert runs.q_max["prey"] == pytest.approx(0.29 / L1, rel=0.25, abs=1)
    assert runs.contrast["prey"] > 0.3


def test_a_small_wave_follows_the_linearised_step():
    count, k, steps, size = 400_000, 2 * np.pi * 6, 8, 3.0
    even = (np.arange(count) + 0.5) / count
    wavy = even - 0.1 * np.sin(k * even) / k
    model = balanced(count, 0.05, 0.1).set(L1=0.05 * size, L2=0.1 * size)
    model = model.set(dn=2e-5 * size**2, dp=1e-4 * size**2)
    start = {"prey": wavy * size, "predator": even * size}
    runs = run(model, steps, size=size, initial=start, keep_positions=True)
    wave = np.array([0.1, 0.0])
    for _ in range(steps):
        wave *= np.exp(-np.array([2e-5, 1e-4]) * k**2)
        wave[1] += 0.5 * np.sinc(k * 0.1 / np.pi) * wave[0]
        wave[0] -= 0.5 * np.sinc(k * 0.05 / np.pi) * wave[1]
    ours = [2 * np.cos(k * x / size).mean() for (x,) in runs.positions.values()]
    assert ours == pytest.approx(wave, abs=0.012)
    assert runs.density["prey"].mean() * size == pytest.approx(runs.counts["prey"][0, -1])


def test_the_torus_has_clusters_only_if_the_ranges_differ():
    model = jt.load_model("brigatti", alpha=2e-3, beta=2e-3)
    unequal, equal = (run(model.set(L1=L1), 70, dim=2, sigma=0.008) for L1 in (0.05, 0.1))
    assert unequal.q_max["prey"] == pytest.approx(2.195349 / (2 * np.pi * 0.05), abs=1.1)
    assert unequal.structure["prey"][0, 5:8].max() > 5 * equal.structure["prey"][0, 5:8].max()
    assert equal.counts["prey"].mean() == pytest.approx(0.5 / (2e-3 * np.pi * 0.01), rel=0.1)


def test_a_realisation_depends_on_its_seed_and_index_alone():
    model = balanced(2000, 0.1, 0.1)
    three = run(model, 70, realisations=3, seed=5, frames=9).counts["prey"]
    assert np.array_equal(run(model, 40, realisations=2, seed=5).counts["prey"], three[:2, :41])
    other = run(model, 70, seed=6).counts["prey"][0]
    assert len({tuple(counts) for counts in (*three, other)}) == 4


def test_storage_grows_past_four_million_and_drops_no_birth():
    # Every prey gives birth and none is eaten; the lone predator is replaced in each step.
    model = jt.load_model("brigatti", r=1, m=1, alpha=1e-30, beta=1, L2=0.5)
    start = {"prey": np.array([0.25, 0.25, 0.75]).repeat(90_000), "predator": 1}
    runs = run(model, 4, sigma=0, initial=start, keep_positions=True)
    assert list(runs.counts["prey"][0]) == [270_000 * 2**step for step in range(5)]
    assert population.capacity_for(270_000) < runs.counts["prey"].max()
    places, counts = np.unique(runs.positions["prey"][0], return_counts=True)
    assert (list(places), list(counts)) == ([0.25, 0.75], [2_880_000, 1_440_000])


def test_the_cap_stops_a_run_with_a_warning_and_keeps_its_history():
    with pytest.warns(jt.JaxturingWarning, match="cap of 30,000.*alpha and beta"):
        runs = run(balanced(4000, 0.05, 0.1), 600, max_population=30_000)
    (end,), (counts,) = runs.end, runs.counts["predator"]
    assert runs.status == ("capped",)
    assert counts[:end].max() <= 30_000 < counts[end]
    assert np.isnan(counts[end + 1 :]).all()
    assert runs.q_max["prey"][0] in (6, 7)


@pytest.mark.parametrize(
    ("changes", "status", "lost"),
    [
        ({"m": 1, "beta": 1e-30}, "predators extinct", "predator"),
        ({"r": 1e-30, "alpha": 1, "m": 1e-30}, "prey extinct", "prey"),
    ],
)
def test_extinction_is_a_result(changes, status, lost):
    runs = run(jt.load_model("brigatti", **changes), 9, initial={"prey": 500, "predator": 500})
    assert (runs.status, runs.end[0], runs.counts[lost][0, 1]) == ((status,), 1, 0)
    assert runs.to_dict()["q_max"] == {"prey": None, "predator": None}
    assert status in runs.plot().get_suptitle()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "brigatti"}, "not a Model"),
        ({"model": jt.load_model("brigatti", r=np.ones(4) / 2)}, "r varies in space"),
        ({"sigma": np.nan}, "sigma = nan"),
        ({"steps": 2.5}, "steps = 2.5"),
        ({"initial": (5, 5)}, "not a dict"),
        ({"initial": {"predators": 5}}, "Did you mean 'predator'"),
        ({"initial": {"prey": [0.1, np.inf]}}, "finite"),
        ({"initial": {"prey": np.zeros((4, 2))}}, r"shape \(individuals, 1\)"),
        ({"initial": {"prey": []}}, "initial prey = 0"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.simulate_individuals(**options)
