"""Tables as people save them give the clean file's numbers, or a message that settles them."""

import re

import numpy as np
import openpyxl
import pandas
import pytest

from jaxturing import InputError, JaxturingWarning, NoAnswerError, measure
from jaxturing.observation import read_observation

RNG = np.random.default_rng(1)
DISTANCE = 1000 + 5.25 * np.arange(120)
HEIGHT = np.round(2 * np.sin(2 * np.pi * DISTANCE / 63) + 0.2 * RNG.normal(size=120), 3)
PLACES = np.round(RNG.uniform(0, 2000, (40, 2)), 1)
LENGTHS = np.round(RNG.normal(1050, 200, 21), 1)


def text(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


CLEAN = {
    "transect": text("distance_m,height_m", zip(DISTANCE, HEIGHT, strict=True)),
    "points": text("id,x,y,tree", ((n, *place, "mélèze") for n, place in enumerate(PLACES))),
    "list": text("site,wavelength_m,qc", ((f"Côte{n}", w, n % 2) for n, w in enumerate(LENGTHS))),
}


def continental(table):
    return table.replace(",", ";").replace(".", ",")


SAVED = {
    "clean": lambda t: t.encode(),
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: t.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda t: t.encode("utf-16-le"),
    "Windows": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": lambda t: t.replace("\n", "\r").encode("mac-roman"),
    "decimal commas": lambda t: continental(t).encode(),
    "declared separator": lambda t: f"sep=;\n{continental(t)}".encode(),
    "spaces": lambda t: t.replace(",", "   ").encode(),
    "quoted": lambda t: re.sub(r"[^,\n]+", r'"\g<0>"', t).encode(),
    "thousands": lambda t: re.sub(r"\b(\d)(\d{3}\.\d+)", r'"\1,\2"', t).encode(),
    "title": lambda t: f"Survey 3 of 2021,,\n\n{t}".encode(),
    "comments": lambda t: f"# logger 12\n# {t}".encode(),
    "empty rows": lambda t: t.replace("\n", "\n,,\n\n").encode(),
    "capitals": lambda t: t.upper().encode(),
    "true minus": lambda t: t.replace("-", "−").encode(),
    "padded with NUL": lambda t: t.replace("\n", "\0\n").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def assert_holds(observation, layout):
    assert observation.layout == layout
    found, expected = {
        "transect": (observation.field, HEIGHT),
        "points": (observation.points, PLACES),
        "list": (observation.wavelengths, LENGTHS),
    }[layout]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert observation.spacing == pytest.approx((5.25,) if layout == "transect" else ())
    assert observation.unit == ("units" if layout == "points" else "m")


@pytest.mark.parametrize("layout", CLEAN)
@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving_change_nothing(saved, layout, way):
    assert_holds(read_observation(saved(SAVED[way](CLEAN[layout]))), layout)


@pytest.mark.parametrize("layout", CLEAN)
def test_workbooks_and_data_frames(saved, tmp_path, layout):
    frame = pandas.read_csv(saved(CLEAN[layout]))
    assert_holds(read_observation(frame), layout)
    book = openpyxl.Workbook()
    book.active.append(["About this survey"])
    sheet = book.create_sheet("Data")
    for row in (["Survey"], [], list(frame), *frame.to_numpy().tolist()):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert_holds(read_observation(tmp_path / "book.xlsx"), layout)
    assert_holds(read_observation(tmp_path / "book.xlsx", sheet="data"), layout)


def test_dropped_rows_are_counted(saved):
    path = saved(CLEAN["list"] + "a,NA,1\nb,,1\nc,0,0\nd,#DIV/0!,1\n")
    with pytest.warns(JaxturingWarning, match=r"dropped 4 of 25 rows.*line 23"):
        assert measure(path).wavelength == np.median(LENGTHS)
    with pytest.warns(JaxturingWarning, match=r"line 23 \('Total"):
        assert measure(saved(CLEAN["list"] + "Total,22000,10\n")).summary["count"] == 21


@pytest.mark.parametrize("layout", CLEAN)
@pytest.mark.parametrize("line", [2, 9])
def test_a_word_among_the_numbers_is_named(saved, layout, line):
    lines = CLEAN[layout].splitlines()
    lines[line - 1] = re.sub(r"\d+\.\d+", r"about \g<0>", lines[line - 1], count=1)
    with pytest.raises(InputError, match=f"line {line}: 'about"):
        measure(saved("\n".join(lines)))


@pytest.mark.parametrize(
    ("table", "flag", "options", "wavelength"),
    [
        ("12,5\n13,5\n14,5\n", "--decimal", {"decimal": ","}, 13.5),
        ("site\tspacing\na\t1,234\nb\t1,250\nc\t1,300\n", "--decimal", {"decimal": "."}, 1250),
        ("spacing_a,spacing_b\n4,5\n2,6\n3,7\n", "--column", {"column": "Spacing B"}, 6),
        (text("value", LENGTHS[:, None]), "--layout", {"layout": "list"}, np.median(LENGTHS)),
    ],
)
def test_an_ambiguous_table_names_its_flag(saved, table, flag, options, wavelength):
    with pytest.raises(InputError, match=flag):
        measure(saved(table))
    assert measure(saved(table), **options).wavelength == wavelength


def test_a_legacy_code_page_can_be_named(saved):
    path = saved("длина;вес\n10;1\n12;5\n14;2\n".encode("cp1251"))
    assert measure(path, column="длина", encoding="cp1251", layout="list").wavelength == 12


def test_filters_groups_and_units_of_a_list(saved):
    path = saved(CLEAN["list"])
    kept = LENGTHS[1::2][LENGTHS[1::2] > 900]
    result = measure(path, where=["QC=1", "wavelength>900"], statistic="mean", unit="km")
    assert result.wavelength == pytest.approx(kept.mean() / 1000)
    assert result.uncertainty == pytest.approx(kept.std(ddof=1) / kept.size**0.5 / 1000)
    groups = measure(path, group="qc").groups
    assert groups["0"].wavelength == np.median(LENGTHS[::2])
    assert groups["1"].wavelength == np.median(LENGTHS[1::2])
    with pytest.raises(InputError, match="no row has qc=7"):
        measure(path, where="qc=7")
    with pytest.raises(InputError, match="scale it twice"):
        measure(path, pixel_size=2)
    with pytest.raises(NoAnswerError, match="1 usable"):
        measure(path, where="site=côte3")


def test_the_error_of_a_median_follows_theory(rng):
    result = measure(rng.normal(100, 5, 20_000), layout="list")
    assert result.uncertainty == pytest.approx(5 * np.sqrt(np.pi / 2 / 20_000), rel=0.2)


def test_an_uneven_shuffled_transect_with_a_gap(saved, rng):
    position = rng.uniform(0, 500, 900)
    position = position[(position < 200) | (position > 240)]
    rows = zip(position, np.sin(2 * np.pi * position / 17.3), strict=True)
    result = measure(saved(text("Distance (mm),grey", rows)))
    assert (result.wavelength, result.unit) == (pytest.approx(17.3, rel=2e-3), "mm")
    assert np.isnan(result.field).mean() == pytest.approx(40 / 500, abs=0.04)


def test_a_grid_in_rows_of_x_y_and_a_value(saved, waves, rng):
    field = waves(shape=(30, 24))
    x, y = np.indices(field.shape).reshape(2, -1)
    rows = rng.permutation(np.c_[0.5 * x, 2 * y, field.ravel()])
    observation = read_observation(saved(text("x,y,biomass", rows)))
    np.testing.assert_allclose(observation.field, field)
    assert observation.spacing == (0.5, 2)


def test_a_track_across_a_map_is_measured_along_its_length(saved):
    rows = zip(0.6 * DISTANCE, 900 - 0.8 * DISTANCE, HEIGHT, strict=True)
    assert_holds(read_observation(saved(text("x_m,y_m,z_m", rows))), "transect")


def test_series_may_run_along_rows(saved):
    table = text(",".join(map(str, ["x_m", *DISTANCE])), [["height", *HEIGHT]])
    assert_holds(read_observation(saved(table)), "transect")
    assert_holds(read_observation(np.array([DISTANCE, HEIGHT]), unit="m"), "transect")
    assert measure(saved("4.5,6.5,5.25"), layout="list").wavelength == 5.25


@pytest.mark.parametrize("header", ["col,row", "centroid-1,centroid-0", "X (px),Y (px)"])
def test_points_as_image_programs_name_them(saved, header):
    by_row = PLACES[np.argsort(PLACES[:, 1])]
    np.testing.assert_array_equal(read_observation(saved(text(header, by_row))).points, by_row)


def test_a_unit_is_converted_and_never_just_renamed(saved):
    with pytest.raises(InputError, match="in m, which cannot be converted to --unit px"):
        measure(saved(CLEAN["list"]), unit="px")


def test_an_ascii_grid_keeps_its_cell_size_and_gaps(saved):
    header = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 2.5\nNODATA_value -1\n"
    observation = read_observation(saved(f"{header}1 2 3\n4 -1 6\n"), unit="m")
    np.testing.assert_array_equal(observation.field, [[4, 1], [np.nan, 2], [6, 3]])
    assert observation.spacing == (2.5, 2.5)
    with pytest.raises(InputError, match="truncated"):
        read_observation(saved(f"{header}1 2 3\n"))


def test_a_table_past_the_limit_is_refused(saved):
    with pytest.raises(InputError, match="limit of 5,000,000 cells"):
        measure(saved(("1," * 2999 + "1\n") * 2000))


def test_a_unit_that_is_not_known_is_not_renamed(saved):
    path = saved(CLEAN["list"].replace("wavelength_m", "wavelength (rods)"))
    with pytest.raises(InputError, match="in rods, which cannot be converted"):
        read_observation(path, unit="m")
    for unit, metres in (("Mm", 1e6), ("mm", 1e-3), ("MM", 1e-3), ("pm", 1e-12)):
        path = saved(CLEAN["list"].replace("wavelength_m", f"wavelength ({unit})"))
        np.testing.assert_allclose(read_observation(path, unit="m").wavelengths, metres * LENGTHS)


def test_row_numbers_are_not_taken_for_a_signal(saved):
    with pytest.raises(InputError, match="no column of numbers left"):
        read_observation(saved(text("id,x", enumerate(PLACES[:, 0]))))


def test_groups_by_several_columns(saved):
    rows = [(n % 2, "ab"[n % 3 > 0], n % 4, w) for n, w in enumerate(LENGTHS)]
    path = saved(text('leaf,image,"side, seen",wavelength', rows))
    for group in ("leaf,image", "Leaf, image", ["leaf", "image"]):
        groups = read_observation(path, group=group).groups
        assert list(groups) == ["0,a", "0,b", "1,a", "1,b"]
        np.testing.assert_array_equal(groups["1,a"].wavelengths, LENGTHS[3::6])
    assert list(read_observation(path, group="side, seen").groups) == ["0", "1", "2", "3"]
    assert len(read_observation(path, group="image,side, seen").groups) == 8
    with pytest.raises(InputError, match="unknown column 'imgae'"):
        read_observation(path, group="leaf,imgae")


def mosaic(rng, side):
    return 50 * (np.indices((side, side)).reshape(2, -1).T + rng.random(2)) + rng.normal(
        0, 4, (side**2, 2)
    )


@pytest.mark.parametrize(("leaves", "images", "side"), [(2, 3, 8), (1, 20, 5), (3, 12, 5)])
def test_points_of_many_images_are_not_pooled(rng, leaves, images, side):
    rows = [(a, b, *place) for a, b in np.ndindex(leaves, images) for place in mosaic(rng, side)]
    table = pandas.DataFrame(rows, columns=["leaf", "field", "x", "y"])
    seen = read_observation(table)
    assert [len(group.points) for group in seen.groups.values()] == [side**2] * leaves * images
    assert not read_observation(table, group="none").groups


def test_marks_on_the_points_of_one_image_do_not_split_them(rng):
    table = pandas.DataFrame(mosaic(rng, 15), columns=["x", "y"])
    table["age"], table["score"] = rng.integers(0, 12, (2, len(table)))
    assert not read_observation(table).groups


def workbook(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_merged_cells_label_their_rows(tmp_path):
    rows = [["Survey"], ["region", "year", "wavelength", "plot"], ["Sahel", 2020, 60, "a"]]
    rows += [[None, None, 70, "b"], [None, None, None, "c"], ["Horn", None, 110, "d"]]
    path = workbook(tmp_path / "a.xlsx", rows, "A1:D1", "A3:A5", "B3:B6", "C4:C5")
    assert read_observation(path, where="region=Sahel").wavelengths.tolist() == [60, 70]
    assert list(read_observation(path, group="region,year").groups) == ["Horn,2020", "Sahel,2020"]


def test_merged_cells_head_their_columns(tmp_path):
    rows = [["site", "Wavelength (mm)", None, "Height (m)"], [None, "mean", "sd", "mean", "sd"]]
    rows += [[name, 10 + n, 1, 50 + n, 2] for n, name in enumerate("abc")]
    path = workbook(tmp_path / "a.xlsx", rows, "A1:A2", "B1:C1", "D1:E1")
    seen = read_observation(path, column="wavelength mean", where="site!=b")
    assert (seen.wavelengths.tolist(), seen.unit) == ([10, 12], "mm")


def test_a_capitalised_name_does_not_turn_millimetres_into_megametres(saved):
    for name in ("Wavelength Mm", "Wavelength (Mm)"):
        with pytest.warns(JaxturingWarning, match="taken for millimetres"):
            assert read_observation(saved(CLEAN["list"].replace("wavelength_m", name))).unit == "mm"
    path = saved(CLEAN["list"].replace("wavelength_m", "Wavelength (Megametres)"))
    assert read_observation(path).unit == "Mm"
