"""Sites with several values, and places that a file marks as empty."""

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter

from mice.errors import InputError
from mice.readers import File, load_snapshots

RANDOM = np.random.default_rng(0)
FIELD = RANDOM.normal(size=(6, 12, 10, 2)).round(4)
U, V = np.moveaxis(FIELD, -1, 0)
COLOURS = RANDOM.integers(8, size=(1, 48, 40, 3), dtype=np.uint8) * 32


def check(path, expected, channels=-1, **options):
    found = load_snapshots(path, **options)
    np.testing.assert_allclose(found.values, expected)
    assert found.channels == channels


@pytest.mark.parametrize(
    "arrays, options",
    [
        ({"psi": U + 1j * V}, {}),
        ({"u": U, "v": V, "p": U * V, "x": np.arange(12)}, {}),
        ({"E_y": V, "E_x": U}, {}),
        ({"a": U, "b": V}, {"key": ["a", "b"]}),
        ({"a": U, "b": V}, {"key": "a,b"}),
    ],
)
def test_components_are_channels(tmp_path, arrays, options):
    np.savez(tmp_path / "x.npz", **arrays)
    check(tmp_path / "x.npz", FIELD, **options)


@pytest.mark.parametrize("axis", [0, 1, 3, -1])
def test_any_axis_of_the_stored_array_may_be_declared(tmp_path, axis):
    np.save(tmp_path / "x.npy", np.moveaxis(FIELD, -1, axis))
    assert np.array_equal(File(tmp_path / "x.npy", channels=axis).sample(0).data.values, FIELD)


def test_volumes_named_axes_and_bad_axes(tmp_path):
    volumes = RANDOM.normal(size=(5, 4, 4, 4, 3))
    np.save(tmp_path / "x.npy", volumes)
    assert np.array_equal(load_snapshots(tmp_path / "x.npy", channels=-1).values, volumes)
    for wrong in (5, "rgb"):
        with pytest.raises(InputError, match="channels"):
            load_snapshots(tmp_path / "x.npy", channels=wrong)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["field"] = FIELD.transpose(3, 1, 2, 0)
        for axis, name in zip(file["field"].dims, ("component", "y", "x", "time"), strict=True):
            axis.label = name
    check(tmp_path / "x.h5", FIELD)


def test_components_of_unit_length_are_a_direction(tmp_path):
    vectors = RANDOM.normal(size=(3, 6, 12, 12))
    vectors /= np.linalg.norm(vectors, axis=0)
    np.savez(tmp_path / "x.npz", **dict(zip(("mx", "my", "mz"), vectors, strict=True)))
    check(tmp_path / "x.npz", np.moveaxis(vectors, 0, -1), "auto")


TECPLOT = 'VARIABLES = "x", "y", "Vx", "Vy", "flags"\nZONE T="B", I=10, J=12, K=1, F=POINT'


@pytest.mark.parametrize(
    "header", ["x\ty\tu\tv", "x [mm],y [mm],u [m/s],v [m/s],flags", "", "flags", TECPLOT]
)
def test_tables_of_velocities(tmp_path, header):
    y, x = 16 + 8 * np.indices(U.shape[1:]).reshape(2, -1)
    for index, field in enumerate(FIELD):
        table = np.c_[x, y, field.reshape(-1, 2), 0 * x][:, : 4 + ("flags" in header)]
        delimiter = "," if "," in header else "\t"
        np.savetxt(tmp_path / f"B{index:05}.txt", table, "%.4f", delimiter, header=header)
    check(tmp_path, FIELD)


def test_many_colours_are_channels(tmp_path):
    Image.fromarray(COLOURS[0]).convert("RGBA").save(tmp_path / "x.png")
    check(tmp_path / "x.png", COLOURS)
    deep = 200 * COLOURS.astype(np.uint16)
    tifffile.imwrite(tmp_path / "x.tif", deep, photometric="rgb")
    check(tmp_path / "x.tif", deep)
    stack = np.moveaxis(FIELD, -1, 1).astype(np.float32)
    tifffile.imwrite(tmp_path / "x.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    check(tmp_path / "x.tif", FIELD.astype(np.float32))


def test_places_marked_as_empty(tmp_path):
    states = COLOURS[..., 0].copy()
    states[:, :9, :7] = 255
    expected = np.where(states == 255, np.nan, states)
    tifffile.imwrite(tmp_path / "x.tif", states, extratags=[(42113, "s", 0, "255")])
    check(tmp_path / "x.tif", expected, "auto")
    Image.fromarray(np.dstack([states[0], 255 * (states[0] < 255).astype("u1")])).save(
        tmp_path / "x.png"
    )
    check(tmp_path / "x.png", expected, "auto")


@pytest.mark.parametrize("smooth", [0, 2])
@pytest.mark.parametrize(
    "codec, lossless, lossy",
    [
        ("jpeg2000", {}, {"level": 30}),
        ("jpeg2000", {"reversible": True}, {"level": 45, "reversible": False}),
        ("jpeg2000", {}, {"level": 30, "reversible": True}),
        ("jpegxl", {"lossless": True}, {"level": 90}),
        ("jpegxl", {"lossless": True, "effort": 9}, {"distance": 0.3}),
    ],
)
def test_codecs_that_may_be_lossy(tmp_path, smooth, codec, lossless, lossy):
    noise = np.random.default_rng(0).normal(size=(5, 64, 64))
    spins = 200 * (gaussian_filter(noise, (0, smooth, smooth)) > 0).astype(np.uint8)
    tifffile.imwrite(tmp_path / "x.tif", spins, compression=codec, compressionargs=lossless)
    check(tmp_path / "x.tif", spins, "auto")
    tifffile.imwrite(tmp_path / "x.tif", spins, compression=codec, compressionargs=lossy)
    assert not np.array_equal(tifffile.imread(tmp_path / "x.tif"), spins)
    with pytest.raises(InputError, match="lossy JPEG"):
        load_snapshots(tmp_path / "x.tif")
