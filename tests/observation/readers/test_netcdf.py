"""NetCDF is read by the CF conventions, from every container and from xarray alike."""

import struct

import h5netcdf
import h5py
import numpy as np
import pyproj
import pytest
import xarray

from jaxturing import InputError, JaxturingWarning
from jaxturing.observation import read_observation

FIELD = np.arange(48.0).reshape(8, 6)  # (x, y)
GEOD = pyproj.Geod(ellps="WGS84")
LON, LAT = 10 + np.arange(-3.5, 4) / 1000, 60 + np.arange(-2.5, 3) / 1000
SIDES = GEOD.inv(0, 60, 0.001, 60)[2], GEOD.inv(0, 59.9995, 0, 60.0005)[2]


@pytest.fixture(params=["scipy", "h5netcdf", "opened"])
def read(request, tmp_path):
    def read(dataset, **options):
        path = tmp_path / "a.nc"
        dataset.to_netcdf(path, engine="scipy" if request.param == "scipy" else "h5netcdf")
        if request.param != "opened":
            return read_observation(path, **options)
        with xarray.open_dataset(path, decode_times=False) as opened:
            return read_observation(opened, **options)

    return read


def grid(x, y, x_attrs=None, y_attrs=None, values=FIELD, names="ab", **attrs):
    across, along = names
    coordinates = {across: (across, x, x_attrs), along: (along, y, y_attrs)}
    return xarray.Dataset({"h": ((along, across), values.T, attrs)}, coordinates)


@pytest.mark.parametrize(
    ("x_attrs", "y_attrs", "names"),
    [
        ({"units": "degreesE"}, {"units": "degree_N"}, "ab"),
        ({"standard_name": "longitude"}, {"standard_name": "latitude"}, "ab"),
        ({"axis": "X", "units": "degrees"}, {"axis": "Y", "units": "degrees"}, "ab"),
        ({}, {}, ("Longitude", "lat_0")),
    ],
)
def test_degrees_however_they_are_declared(read, x_attrs, y_attrs, names):
    seen = read(grid(LON, LAT[::-1], x_attrs, y_attrs, FIELD[:, ::-1], names))
    np.testing.assert_array_equal(seen.field, FIELD)
    assert (seen.spacing, seen.unit) == (pytest.approx(SIDES), "m")
    assert seen.placement.transform == pytest.approx((1e-3, 0, 9.996, 0, 1e-3, 59.997))


def test_bounds_and_the_antimeridian(read):
    data = grid((LON + 350) % 360 - 180, LAT, {"bounds": "edges"}, names=("lon", "lat"))
    data = xarray.Dataset({"edges": (("lon", "nv"), np.zeros((8, 2))), "h": data.h})
    seen = read(data)
    np.testing.assert_array_equal(seen.field, FIELD)
    assert seen.spacing == pytest.approx(SIDES)


@pytest.mark.parametrize("with_wkt", [True, False])
def test_a_grid_mapping_gives_ground_lengths(read, with_wkt):
    mapping = pyproj.CRS(32631).to_cf()
    if not with_wkt:
        mapping = {key: value for key, value in mapping.items() if key != "crs_wkt"}
        mapping["false_easting"] = 500  # in the unit of the coordinates
    km = {"units": "km"}
    data = grid(
        500 + np.arange(8) / 100, np.arange(6) / 100, km, km, names="xy", grid_mapping="crs"
    )
    seen = read(data.assign(crs=((), 0, mapping)))
    assert (seen.spacing, seen.unit) == (pytest.approx([0.01 / 0.9996] * 2), "km")
    assert seen.placement.transform == pytest.approx((10, 0, 499_995, 0, 10, -5))


def test_gdals_transform_stands_in_for_coordinates(read):
    mapping = {"spatial_ref": pyproj.CRS(32631).to_wkt(), "GeoTransform": "500000 2 0 12 0 -2"}
    values = (("y", "x"), FIELD.T[::-1], {"grid_mapping": "crs"})
    seen = read(xarray.Dataset({"crs": ((), 0, mapping), "h": values}))
    np.testing.assert_array_equal(seen.field, FIELD)
    assert seen.spacing == pytest.approx([2 / 0.9996] * 2)


def test_a_rotated_pole(read):
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 30.0,
        "grid_north_pole_longitude": -170.0,
        "earth_radius": 6371000.0,
    }
    attrs = [{"standard_name": f"grid_{n}", "units": "degrees"} for n in ("longitude", "latitude")]
    data = grid(LON - 10, LAT - 60, *attrs, grid_mapping="pole").assign(pole=((), 0, mapping))
    assert read(data).spacing == pytest.approx([6371000 * np.radians(1e-3)] * 2)


def test_the_longitude_and_latitude_of_each_cell(read):
    j, i = np.indices((6, 8))
    flat = pyproj.Proj(proj="aeqd", lon_0=10, lat_0=60, ellps="WGS84")
    lon, lat = flat(30 * (0.8 * i) + 50 * (0.6 * j), 30 * (0.6 * i) - 50 * (0.8 * j), inverse=True)
    places = {
        "p": (("j", "i"), lon, {"units": "degrees_east"}),
        "q": (("j", "i"), lat, {"units": "degrees_north"}),
    }
    seen = read(xarray.Dataset({"h": (("j", "i"), FIELD.T)}, places))
    assert (seen.spacing, seen.unit) == (pytest.approx((30, 50)), "m")
    np.testing.assert_array_equal(seen.field, FIELD[:, ::-1])


def test_a_transect_along_a_parallel(read):
    data = grid(LON, LAT, names=("lon", "lat")).interp(lat=60)
    assert read(data).spacing == pytest.approx(SIDES[:1])


@pytest.mark.parametrize(
    ("attrs", "kept"),
    [
        ({"valid_range": np.int16([3, 40])}, (3, 40)),
        ({"valid_min": np.int16(3)}, (3, 47)),
        ({"valid_max": np.int16(40), "scale_factor": np.float32(-0.1), "add_offset": 5.0}, (0, 40)),
        ({"valid_range": [0.25, 4.05], "scale_factor": 0.1}, (3, 40)),
        ({"_FillValue": np.int16(0), "missing_value": np.int16(0)}, (1, 47)),
        ({"missing_value": np.int16(47)}, (0, 46)),
    ],
)
def test_missing_and_packed_values(read, attrs, kept):
    seen = read(xarray.Dataset({"h": (("x", "y"), FIELD.astype("i2"), attrs)}))
    expected = FIELD * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
    expected[(kept[0] > FIELD) | (kept[1] < FIELD)] = np.nan
    np.testing.assert_allclose(seen.field, expected, rtol=1e-6)


def test_cells_never_written_and_variables_in_groups(tmp_path):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"x": 8, "y": 6}
        file.create_variable("x", ("x",), data=2.0 * np.arange(8))
        file.create_variable("y", ("y",), data=3.0 * np.arange(6))
        values = np.where(FIELD > 40, 9.969209968386869e36, FIELD).astype("f4")
        file.create_variable("survey/h", ("y", "x"), data=values.T)
    seen = read_observation(tmp_path / "a.nc", column="h")
    np.testing.assert_array_equal(seen.field, np.where(FIELD > 40, np.nan, FIELD))
    assert seen.spacing == (2, 3)


@pytest.mark.parametrize(
    "attrs", [{"units": "days since 2001-01-01"}, {"axis": "T"}, {"units": "s"}]
)
def test_time_by_any_name_and_in_any_place(read, attrs):
    stack = (("x", "y", "when"), FIELD[..., None] + [0, 100])
    seen = read(xarray.Dataset({"h": stack}, {"when": ("when", [3, 5], attrs)}))
    assert seen.times.tolist() == [3, 5]
    np.testing.assert_array_equal(seen.frames, [FIELD, FIELD + 100])


def test_the_levels_of_a_map_are_channels(read):
    values = FIELD.T + np.arange(6).reshape(2, 3, 1, 1)
    data = xarray.Dataset({"h": (("time", "z", "lat", "lon"), values)}, {"lon": LON, "lat": LAT})
    np.testing.assert_array_equal(read(data, channel="2").frames, [FIELD + 2, FIELD + 5])


def test_a_unit_is_converted_or_refused(read):
    def in_units(x, y):
        return grid(np.arange(8), np.arange(6), {"units": x}, {"units": y}, names="xy")

    assert read(in_units("Mm", "km"), unit="km").spacing == pytest.approx((1000, 1))
    assert read(in_units("mm", "mm"), unit="m").spacing == pytest.approx((1e-3, 1e-3))
    assert read(in_units("1", "1"), unit="m").spacing == (1, 1)
    assert read(in_units("km", "furlong")).unit == "px"
    assert read(in_units("furlong", "furlong")).unit == "furlong"
    with pytest.raises(InputError, match="in furlong, which cannot be converted"):
        read(in_units("furlong", "furlong"), unit="m")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("alone", [True, False])
def test_records_of_the_classic_formats(tmp_path, form, alone):
    stack = np.arange(4 * 7 * 5, dtype="i2").reshape(4, 7, 5)  # a record needs padding
    data = xarray.Dataset({"h": (("time", "x", "y"), stack)}, {} if alone else {"time": range(4)})
    data.to_netcdf(tmp_path / "a.nc", format=form, engine="scipy", unlimited_dims=["time"])
    np.testing.assert_array_equal(read_observation(tmp_path / "a.nc").frames, stack)


def test_cdf5(tmp_path):
    def name(text):
        return struct.pack(">q4s", len(text), text)

    absent = bytes(12)
    header = b"CDF\x05" + struct.pack(">qiq", 0, 10, 2)
    header += name(b"x") + struct.pack(">q", 8) + name(b"y") + struct.pack(">q", 6) + absent
    header += struct.pack(">iq", 11, 1) + name(b"h") + struct.pack(">3q", 2, 0, 1) + absent
    header += struct.pack(">iqq", 8, 96, len(header) + 20)  # unsigned shorts are new in CDF-5
    (tmp_path / "a.nc").write_bytes(header + FIELD.astype(">u2").tobytes())
    np.testing.assert_array_equal(read_observation(tmp_path / "a.nc").field, FIELD)


def test_plain_hdf5_holds_arrays(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/u"], file["run/t"], file["title"] = FIELD, np.arange(3), "spots"
    np.testing.assert_array_equal(read_observation(tmp_path / "a.h5").field, FIELD)


def mercator_at_60(mapping, named):
    places = {"x": np.arange(8.0), "y": 8_399_738 + np.arange(6.0)}
    return xarray.Dataset(
        {"v": (("y", "x"), np.ones((6, 8)), {"grid_mapping": "p"} if named else {})}
        | {"p": ((), 0, mapping)},
        {axis: (axis, values, {"units": "m"}) for axis, values in places.items()},
    )


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    "mapping", [{"epsg_code": "EPSG:3857"}, {"epsg": 3857}, {"proj4": "+proj=merc +R=6378137"}]
)
def test_a_projection_may_be_a_code_and_need_not_be_named(mapping, named):
    seen = read_observation(mercator_at_60(mapping, named))
    assert seen.spacing == pytest.approx((0.5, 0.5), rel=0.01)


def test_a_grid_mapping_that_was_lost_gets_a_warning():
    with pytest.warns(JaxturingWarning, match="grid mapping p is absent"):
        assert read_observation(mercator_at_60({"epsg": 3857}, True).v).spacing == (1, 1)


def test_flags_are_read_last():
    flags = (("y", "x"), np.zeros((6, 8), "i1"), {"flag_meanings": "good bad"})
    data = xarray.Dataset({"qc": flags, "v": (("y", "x"), np.ones((6, 8)))})
    assert read_observation(data).field.all()
