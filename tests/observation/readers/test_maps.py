"""Maps give lengths on the ground, and leave out what they declare to be missing."""

import imagecodecs
import numpy as np
import pandas
import pyproj
import pytest
import rasterio
import rasterio.shutil
import tifffile
from PIL import Image
from rasterio.transform import Affine

from jaxturing import InputError, JaxturingWarning
from jaxturing.observation import read_observation

pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning", "ignore:Use `@` matmul"
)
VALUES = np.arange(1, 49, dtype="u1").reshape(6, 8)  # (row from the top, column)
UTM = Affine(2, 0, 500_000, 0, -2, 4e6)


@pytest.fixture
def geotiff(tmp_path):
    def write(values=VALUES, transform=UTM, crs="EPSG:32631", mask=None, **options):
        bands = values.reshape(-1, *values.shape[-2:])
        count, height, width = bands.shape
        path = tmp_path / "map.tif"
        with rasterio.open(
            path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, **options
        ) as dataset:
            dataset.write(bands)
            if mask is not None:
                dataset.write_mask(mask)
        return path

    return write


def shown(observation):
    return observation.field.T[::-1]


def centred(crs, lon, lat, step, turn=0, shape=(6, 8)):
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    return (
        Affine.translation(x, y)
        * Affine.rotation(turn)
        * Affine.scale(step, -step)
        * Affine.translation(-shape[1] / 2, -shape[0] / 2)
    )


def geodesic(crs, transform, start, end):
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    ends = (*to_degrees(*transform * start), *to_degrees(*transform * end))
    return pyproj.Geod(ellps="WGS84").inv(*ends)[2]


@pytest.mark.parametrize(
    ("crs", "lon", "lat", "step", "turn"),
    [
        pytest.param("EPSG:4326", 180, -40, 1e-4, 0, id="antimeridian"),
        pytest.param("EPSG:3857", 20, 70, 3, 0, id="web Mercator"),
        pytest.param("EPSG:4087", 20, 60, 3, 0, id="plate carrée"),
        pytest.param("EPSG:3031", 0, -90, 10, 0, id="pole"),
        pytest.param("EPSG:32631", 6, 10, 2, 35, id="rotated"),
        pytest.param("EPSG:27572", 3, 44, 5, 0, id="on a datum in grads"),
        pytest.param("EPSG:4807", 3, 44, 1e-4, 0, id="grads"),
        pytest.param("EPSG:2263+6360", -74, 40.7, 3, 0, id="feet with heights"),
        pytest.param("EPSG:2193", 174, -41, 3, 0, id="northing first"),
    ],
)
def test_a_pixel_has_its_geodesic_sides(geotiff, crs, lon, lat, step, turn):
    transform = centred(crs, lon, lat, step, turn)
    seen = read_observation(geotiff(transform=transform, crs=crs), unit="m")
    sides = [((3.5, 3), (4.5, 3)), ((4, 2.5), (4, 3.5))]
    expected = [geodesic(crs, transform, *side) for side in sides]
    assert seen.spacing == pytest.approx(expected, rel=5e-5)
    np.testing.assert_array_equal(shown(seen), VALUES)


def test_another_planet_and_a_site_of_its_own(geotiff):
    mars = geotiff(transform=Affine(1e-4, 0, 10, 0, -1e-4, 0), crs="+proj=longlat +R=3396190")
    assert read_observation(mars).spacing == pytest.approx([3396190 * np.radians(1e-4)] * 2)
    site = read_observation(geotiff(crs='LOCAL_CS["quarry",UNIT["foot",0.3048]]'), unit="m")
    assert site.spacing == pytest.approx((0.6096, 0.6096))


def test_feet_stay_feet_until_converted(geotiff):
    path = geotiff(transform=centred(2263, -74, 40.7, 1), crs="EPSG:2263")
    seen = read_observation(path)
    assert (seen.spacing, seen.unit) == (pytest.approx((1, 1), rel=1e-4), "ft")
    assert read_observation(path, unit="m").spacing == pytest.approx([0.3048] * 2, rel=1e-4)


def test_a_scale_with_no_projection_claims_no_unit(geotiff):
    path = geotiff(crs=None)
    assert (read_observation(path).spacing, read_observation(path).unit) == ((2, 2), "units")
    assert read_observation(path, unit="m").spacing == (2, 2)
    with pytest.warns(JaxturingWarning, match="look like degrees"):
        read_observation(geotiff(transform=Affine(1e-4, 0, 10, 0, -1e-4, 60), crs=None), unit="m")


def test_the_scale_is_that_of_the_part_that_is_read(geotiff):
    transform = Affine(1, 0, 0, 0, -1, 70)
    path = geotiff(np.ones((60, 8), "u1"), transform, "EPSG:4326")
    with pytest.warns(JaxturingWarning, match="scale varies"):
        read_observation(path)
    seen = read_observation(path, crop="2:6,49:51")
    assert seen.spacing[0] == pytest.approx(geodesic(4326, transform, (0, 50), (1, 50)), rel=1e-4)
    assert (seen.placement.start, seen.placement.from_top) == ((2, 49), True)
    assert seen.placement.transform == (1, 0, 2, 0, 1, 19)
    assert pyproj.CRS(seen.placement.crs).to_epsg() == 4326
    with pytest.raises(InputError, match="off the map"):
        read_observation(geotiff(transform=UTM, crs="EPSG:4326"))


@pytest.mark.parametrize("lon", [-70, 50])
@pytest.mark.parametrize("shape", [(90, 120), (140, 60)])
def test_slanted_cells_are_resampled(geotiff, lon, shape):
    crs = "+proj=sinu +datum=WGS84"
    transform = centred(crs, lon, 45, 10, shape=shape)
    flat = pyproj.Transformer.from_crs(crs, f"+proj=aeqd +lon_0={lon} +lat_0=45", always_xy=True)

    def wave(transform, i, j):
        east, north = flat.transform(*transform * (i + 0.5, j + 0.5))
        return np.cos(2 * np.pi * (0.6 * east + 0.8 * north) / 150)

    seen = read_observation(geotiff(wave(transform, *np.indices(shape)[::-1]), transform, crs))
    square = Affine(*seen.placement.transform)
    corner = np.divide(seen.field.shape, 2)
    steps = np.array([(1, 0), (0, 1), (1, 1)])
    lengths = [geodesic(crs, square, tuple(corner), tuple(corner + step)) for step in steps]
    assert lengths == pytest.approx([*seen.spacing, np.hypot(*seen.spacing)], rel=1e-4)
    expected = wave(square, *np.indices(seen.field.shape))
    assert np.nanmax(np.abs(seen.field - expected)) < 0.01
    assert np.isfinite(seen.field).sum() > 0.9 * np.prod(shape)


def test_a_map_stored_from_the_south_is_shown_north_up(geotiff):
    path = geotiff(VALUES[::-1], Affine(2, 0, 500_000, 0, 2, 4e6))
    np.testing.assert_array_equal(shown(read_observation(path)), VALUES)
    by_index = read_observation(path, mask=VALUES[::-1] > 8)
    np.testing.assert_array_equal(np.isnan(shown(by_index)), VALUES <= 8)


@pytest.mark.parametrize(
    "names",
    ["a.png a.pgw", "a.png a.pngw", "a.jpeg a.jgw", "a.tif a.tfw", "A.BMP A.BPW", "a.gif a.wld"],
)
def test_world_files(tmp_path, names):
    picture, world = (tmp_path / name for name in names.split())
    Image.fromarray(VALUES).save(picture)
    world.write_text("3\r\n4\r\n4\r\n-3\r\n500000,0\r\n100\r\n")
    seen = read_observation(picture)
    assert (seen.spacing, seen.unit) == ((5, 5), "units")
    assert Affine(*seen.placement.transform) * (0.5, 5.5) == (500_000, 100)
    assert read_observation(picture, pixel_size=2).spacing == (2, 2)
    world.write_text("3\n4\n")
    with pytest.raises(InputError, match="no world file"):
        read_observation(picture)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.prj", pyproj.CRS(32631).to_wkt("WKT1_ESRI")),
        ("a.prj", "Projection UTM\nZone 31\nDatum WGS84\nUnits METERS\nParameters\n"),
        ("a.png.aux.xml", f"<PAMDataset><SRS>{pyproj.CRS(32631).to_wkt()}</SRS></PAMDataset>"),
    ],
    ids=["ESRI", "Arc/Info", "GDAL"],
)
def test_a_projection_beside_a_picture(tmp_path, name, text):
    Image.fromarray(VALUES).save(tmp_path / "a.png")
    (tmp_path / "a.pgw").write_text("2\n0\n0\n-2\n500000\n100\n")
    (tmp_path / name).write_text(text)
    seen = read_observation(tmp_path / "a.png")
    assert (seen.spacing, seen.unit) == (pytest.approx([2 / 0.9996] * 2), "m")


def test_what_gdal_writes_beside_a_png(tmp_path):
    path = tmp_path / "a.png"
    with rasterio.open(path, "w", "PNG", 8, 6, 1, "EPSG:32631", UTM, "uint8", nodata=3) as dataset:
        dataset.write(VALUES, 1)
        dataset.scales, dataset.offsets = [0.5], [10]
    seen = read_observation(path)
    np.testing.assert_array_equal(shown(seen), np.where(VALUES == 3, np.nan, VALUES / 2 + 10))
    assert seen.spacing == pytest.approx([2 / 0.9996] * 2)


GONE = VALUES % 5 == 0
BLANKED = np.where(GONE, 0, VALUES)
ALPHA = np.where(GONE, 0, 255).astype("u1")


@pytest.mark.parametrize(
    "options",
    [
        {"values": BLANKED, "nodata": 0},
        {"values": np.array([BLANKED, VALUES]), "nodata": 0},
        {"values": np.array([BLANKED] * 3), "nodata": 0},
        {"values": np.where(GONE, np.nan, VALUES)},
        {"values": np.where(GONE, -9999.9, VALUES).astype("f4"), "nodata": -9999.9},
        {"values": np.where(GONE, np.finfo("f4").min, VALUES).astype("f4"), "nodata": -3.4e38},
        {"values": np.array([VALUES, ALPHA]), "alpha": "YES"},
        {"values": np.array([VALUES] * 3), "mask": ALPHA},
        {"mask": ALPHA, "transform": None, "crs": None},
    ],
)
@pytest.mark.parametrize("inside", [True, False], ids=["mask inside", "mask beside"])
def test_ways_to_declare_missing_data(geotiff, options, inside):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inside):
        path = geotiff(**options)
    np.testing.assert_allclose(shown(read_observation(path)), np.where(GONE, np.nan, VALUES))


def test_the_mask_that_gdal_appends_to_a_jpeg(geotiff, tmp_path):
    rasterio.shutil.copy(geotiff(mask=ALPHA), tmp_path / "a.jpg", driver="JPEG")
    np.testing.assert_array_equal(np.isnan(shown(read_observation(tmp_path / "a.jpg"))), GONE)


def test_a_true_colour_may_hold_the_mark_in_one_band(geotiff):
    path = geotiff(np.array([BLANKED, VALUES, VALUES]), nodata=0)
    assert np.isfinite(read_observation(path).field).all()


@pytest.mark.parametrize("mode", ["1", "L", "P", "I;16", "RGB"])
def test_a_transparent_colour_of_a_png(tmp_path, mode):
    image = Image.fromarray(BLANKED > 0 if mode == "1" else BLANKED).convert(mode)
    image.save(tmp_path / "a.png", transparency=(0, 0, 0) if mode == "RGB" else 0)
    np.testing.assert_array_equal(np.isnan(shown(read_observation(tmp_path / "a.png"))), GONE)


@pytest.mark.parametrize(("dtype", "count", "bits"), [("u1", 1, 2), ("u2", 3, 16)])
def test_a_transparent_colour_at_other_depths(tmp_path, dtype, count, bits):
    path, options = tmp_path / "a.png", {"dtype": np.dtype(dtype), "nodata": 2, "nbits": bits}
    with (
        rasterio.Env(GDAL_PAM_ENABLED=False),
        rasterio.open(path, "w", "PNG", 8, 6, count, **options) as dataset,
    ):
        dataset.write(np.array([VALUES % 4] * count))
    assert imagecodecs.png_decode(path.read_bytes()).shape[-1] == count + 1
    np.testing.assert_array_equal(np.isnan(shown(read_observation(path))), VALUES % 4 == 2)


def test_scale_and_offset_apply_after_nodata(geotiff):
    with rasterio.open(path := geotiff(BLANKED, nodata=0), "r+") as dataset:
        dataset.scales, dataset.offsets = [-0.5], [7]
        dataset.build_overviews([2])
    expected = np.where(GONE, np.nan, 7 - VALUES / 2)
    np.testing.assert_array_equal(shown(read_observation(path)), expected)


def test_a_palette_takes_nodata_but_no_scale(geotiff):
    with rasterio.open(path := geotiff(BLANKED, nodata=0, photometric="palette"), "r+") as dataset:
        dataset.write_colormap(1, {n: (2 * n,) * 3 for n in range(49)})
        dataset.scales = [0.5]
    np.testing.assert_allclose(shown(read_observation(path)), np.where(GONE, np.nan, 2 * VALUES))


def test_the_pages_of_a_map_are_frames(tmp_path):
    stack = np.array([VALUES + n for n in range(20)])
    tags = [(33550, "d", 3, (2, 2, 0)), (33922, "d", 6, (0, 0, 0, 500, 500, 0))]
    tifffile.imwrite(tmp_path / "a.tif", stack, extratags=tags)
    seen = read_observation(tmp_path / "a.tif")
    np.testing.assert_array_equal(seen.frames, stack.swapaxes(1, 2)[..., ::-1])
    assert seen.spacing == (2, 2)


GRID = (
    "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 2\nNODATA_value -1\n-1 2.5 3\n4 5 6\n"
)


@pytest.mark.parametrize(
    "content",
    [
        GRID.replace(" ", "\t").upper().encode(),
        GRID.replace("3\n4 5 ", "\n3 4\n5\n").encode(),
        GRID.replace("corner 10", "center 11").replace("corner 20", "center 21").encode(),
        GRID.replace("cellsize 2", "dx 2\ndy 2").encode(),
        GRID.replace("\n", "\r\n").replace(".", ",").encode("utf-16"),
        GRID.replace("\n-1", "\nNA").encode("utf-8-sig"),
        GRID.replace("-1", "nan").encode(),
    ],
    ids=["tabs", "wrapped", "centres", "dx and dy", "Windows", "NA", "NaN"],
)
def test_ascii_grids(tmp_path, content):
    (tmp_path / "a.asc").write_bytes(content)
    seen = read_observation(tmp_path / "a.asc")
    np.testing.assert_array_equal(shown(seen), [[np.nan, 2.5, 3], [4, 5, 6]])
    assert seen.placement.transform == (2, 0, 10, 0, 2, 20)


@pytest.mark.parametrize(
    ("slip", "message"),
    [("five", "line 8: 'five'"), ("5.5.5", "line 8: '5.5.5'"), ("5 5", "7 values for 2 rows of 3")],
)
def test_a_slip_in_an_ascii_grid_is_named(tmp_path, slip, message):
    (tmp_path / "a.asc").write_text(GRID.replace("4 5", f"4 {slip}"))
    with pytest.raises(InputError, match=message):
        read_observation(tmp_path / "a.asc")


def test_tables_of_degrees_across_the_antimeridian(rng):
    geod = pyproj.Geod(ellps="WGS84")
    lon, lat = rng.uniform(179.99, 180.01, 50), rng.uniform(65, 65.01, 50)
    points = read_observation(pandas.DataFrame({"lon": (lon + 180) % 360 - 180, "lat": lat})).points
    found = np.linalg.norm(np.diff(points, axis=0), axis=1)
    np.testing.assert_allclose(found, geod.line_lengths(lon, lat), rtol=1e-6)

    lon, lat, _ = geod.fwd([179.99] * 80, [65] * 80, [60] * 80, 25 * np.arange(80))
    track = pandas.DataFrame({"lon": lon, "lat": lat, "height": np.sin(np.arange(80))})
    assert read_observation(track).spacing == pytest.approx((25,))

    lon, lat = np.indices((9, 7)).reshape(2, -1) / 1000 + [[179.996], [64.997]]
    grid = read_observation(
        pandas.DataFrame({"lon": (lon + 180) % 360 - 180, "lat": lat, "z": lon})
    )
    sides = geod.inv(0, 65, 0.001, 65)[2], geod.inv(0, 64.9995, 0, 65.0005)[2]
    assert (grid.field.shape, grid.spacing) == ((9, 7), pytest.approx(sides))


@pytest.mark.parametrize("turn", [1e-9, 20, 90, 200])
def test_a_rotated_grid_is_never_a_mirror_image(geotiff, turn):
    transform = UTM * Affine.rotation(turn) * Affine.scale(1, -1)
    seen = read_observation(geotiff(transform=transform))
    placed = Affine(*seen.placement.transform)
    assert placed.determinant > 0
    column, row = ~transform * (placed * (0.5, 0.5))
    assert seen.field[0, 0] == VALUES[int(row), int(column)]
