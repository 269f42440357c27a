import numpy as np
import pandas
import pytest

from jaxturing import InputError, NoAnswerError, measure


def lattice(rng, spacing, jitter=0.06, side=100):
    column, row = np.mgrid[:40, :40].reshape(2, -1)
    points = spacing * np.c_[column + row % 2 / 2, row * 3**0.5 / 2]
    points = points[(points < side).all(axis=1)]
    return rng.permutation(points + jitter * spacing * rng.normal(size=points.shape))


def test_a_lattice_gives_its_spacing(rng):
    result = measure(lattice(rng, 7), pixel_size=2, unit="µm")
    assert result.spot_spacing == pytest.approx(14, rel=0.01)
    assert result.wavelength == pytest.approx(7 * 3**0.5, rel=0.01)


def test_points_listed_line_by_line_are_no_transect(rng):
    row, column = np.mgrid[:14, :14].reshape(2, -1)
    points = np.c_[column + row % 2 / 2, row * 3**0.5 / 2] + 0.04 * rng.normal(size=(196, 2))
    assert measure(points).spot_spacing == pytest.approx(1, rel=0.01)


def test_types_of_points_are_measured_apart(rng):
    parts = {"on": lattice(rng, 7), "off": lattice(rng, 10)}
    rows = [(*point, label) for label, points in parts.items() for point in points]
    groups = measure(pandas.DataFrame(rows, columns=["x", "y", "cell"])).groups
    spacings = {label: group.spot_spacing for label, group in groups.items()}
    assert spacings == pytest.approx({"on": 7, "off": 10}, rel=0.02)


def test_points_that_only_keep_their_distance(rng):
    points = [rng.uniform(0, 100, 2)]
    for point in rng.uniform(0, 100, (900, 2)):
        if np.linalg.norm(points - point, axis=1).min() > 4.5:
            points.append(point)
    rows_of_same_density = np.sqrt(100**2 / len(points) * 3**0.5 / 2)
    assert measure(np.array(points)).wavelength == pytest.approx(rows_of_same_density, rel=0.15)


def test_points_in_bands_give_the_distance_between_bands(rng):
    points = rng.uniform(0, 100, (1500, 2))
    result = measure(points[np.sin(2 * np.pi * points[:, 0] / 12.5) > 0.3])
    assert result.wavelength == pytest.approx(12.5, rel=0.02)
    assert (result.orientation, result.spot_spacing) == (pytest.approx(90, abs=2), None)


def test_degrees_of_longitude_and_latitude_become_metres(rng):
    points = lattice(rng, 7) / [55_800, 111_412] + [10, 60]
    result = measure(pandas.DataFrame(points, columns=["lon", "lat"]))
    assert (result.spot_spacing, result.unit) == (pytest.approx(7, rel=0.01), "m")


@pytest.mark.parametrize("count", [40, 150, 600])
def test_random_points_are_no_pattern(rng, count):
    with pytest.raises(NoAnswerError, match="no pattern"):
        measure(rng.uniform(size=(count, 2)))


def test_too_few_points_or_points_in_a_row(rng):
    with pytest.raises(InputError, match="at least 20"):
        measure(rng.uniform(size=(9, 2)), layout="points")
    with pytest.raises(InputError, match="one line"):
        measure(np.outer(rng.uniform(size=30), [1, 2]), layout="points")
