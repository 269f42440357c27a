"""MATLAB's containers, and pictures that were stored as one column."""

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import ndimage, signal

from jaxturing import InputError
from jaxturing.observation import read_observation

FIELD = np.arange(48.0).reshape(8, 6)


def version_73(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, value, kind="double"):
            file[name] = np.transpose(value)
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
            return file[name]

        put("title", np.full((5, 9), 97, "u2"), "char")
        put("label", np.ones((1, 6), "u4"), "string")
        put("nothing", np.zeros(2, "u8")).attrs["MATLAB_empty"] = 1
        fill(put)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def test_strings_cells_and_structs_beside_an_array(tmp_path):
    def fill(put):
        put("u", FIELD[:, :1])
        put("setup/v", FIELD + 1)
        put("runs", np.array([[put("#refs#/a", FIELD + 2).ref]], h5py.ref_dtype), "cell")

    runs = np.empty(1, object)
    runs[0] = FIELD + 2
    older = {
        "title": "spots",
        "u": FIELD[:, :1],
        "setup": {"v": FIELD + 1, "by": "me"},
        "runs": runs,
    }
    scipy.io.savemat(tmp_path / "old.mat", older, do_compression=True)
    for path in (version_73(tmp_path / "new.mat", fill), tmp_path / "old.mat"):
        np.testing.assert_array_equal(read_observation(path).field, FIELD[:, 0])
        np.testing.assert_array_equal(read_observation(path, column="setup.v").field, FIELD + 1)
        np.testing.assert_array_equal(read_observation(path, column="runs{1}").field, FIELD + 2)
        with pytest.raises(InputError, match="unknown variable 'title'"):
            read_observation(path, column="title")


def test_the_only_array_may_be_in_a_struct(tmp_path):
    stack = np.dstack([FIELD, FIELD + 1])
    scipy.io.savemat(tmp_path / "old.mat", {"dx": 2, "data": {"u": stack}})
    new = version_73(tmp_path / "new.mat", lambda put: put("data/u", stack))
    for path in (new, tmp_path / "old.mat"):
        np.testing.assert_array_equal(read_observation(path).frames, [FIELD, FIELD + 1])


def test_a_picture_in_one_column(tmp_path, waves):
    field = waves(11, (20, 80, 140), (64, 48))
    scipy.io.savemat(tmp_path / "a.mat", {"u": field.reshape(-1, 1, order="F")})
    np.save(tmp_path / "a.npy", field.ravel())
    np.savez(tmp_path / "a.npz", u=field.reshape(1, -1))
    np.savetxt(tmp_path / "a.txt", field.T[::-1].ravel())
    for name in ("a.mat", "a.npy", "a.npz", "a.txt"):
        seen = read_observation(tmp_path / name)
        np.testing.assert_array_equal(seen.field, field)
        assert "--layout transect" in seen.notes[-1]
        assert read_observation(tmp_path / name, layout="transect").field.shape == (field.size,)


def labyrinth(rng, side=64):
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2))
    ring = np.exp(-((k * 10 - 1) ** 2) / 0.05)
    field = np.fft.ifft2(np.fft.fft2(rng.normal(size=k.shape)) * ring).real
    return field / field.std()


@pytest.mark.parametrize("noise", [0, 0.3])
def test_pictures_of_other_kinds_in_one_column(waves, rng, noise):
    stripes = [waves(11.3, (angle,), (64, 64)) for angle in (0, 35, 90)]
    for field in (labyrinth(rng), *stripes):
        values = field.ravel() + noise * rng.normal(size=field.size)
        assert read_observation(values).field.shape == (64, 64)


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("period", [8, 16, 21.3, 32, 63.7, 64, 128, 256, 1000])
def test_a_transect_of_square_length_stays_one(rng, period, noise):
    phase = 2 * np.pi * (np.arange(64**2) + 0.5) / period
    wander = ndimage.gaussian_filter1d(rng.normal(size=phase.size), 50).cumsum() / 20
    for wave in (
        np.sin(phase),
        np.sin(phase + wander),
        np.sin(phase) + np.sin(2.5 * phase),
        np.cos(phase / 2) ** 40,
        signal.sawtooth(phase),
        signal.square(phase),
    ):
        seen = read_observation(wave + noise * rng.normal(size=wave.size))
        assert seen.layout == "transect"
        assert "--layout grid" in seen.notes[0]


def test_the_user_may_say_that_a_column_is_a_picture(rng):
    values = rng.normal(size=400)
    np.testing.assert_array_equal(read_observation(values, layout="grid").field.ravel(), values)
