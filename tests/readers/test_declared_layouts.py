"""What a file declares of its axes, ensembles and sites is followed, and doubts are raised."""

import warnings

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.io import netcdf_file, savemat

from mice.baselines import hilbert_order
from mice.errors import InputError
from mice.readers import File, load_particles, load_snapshots, snapshot_files


def field(n, *lattice, seed=0, coupling=0.5):
    values = np.random.default_rng(seed).normal(size=(n, *lattice))
    for axis in range(1, values.ndim):
        values = values + coupling * (np.roll(values, 1, axis) + np.roll(values, -1, axis))
    return values


def bits(n, *lattice, **options):
    return (field(n, *lattice, **options) > 0).astype(np.uint8)


def directions(n, *lattice):
    vectors = np.stack([field(n, *lattice, seed=seed) for seed in range(3)], axis=-1)
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def check(path, expected, **options):
    snapshots = load_snapshots(path, **options)
    assert snapshots.shape == expected.shape
    np.testing.assert_allclose(snapshots.values, expected, atol=1e-6)
    return snapshots


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


X = bits(120, 16, 16)
VOLUMES = bits(12, 6, 16, 16)


@pytest.mark.parametrize("compression", ["tiff_lzw", "group4", "packbits"])
def test_compressed_tiff(tmp_path, compression):
    first, *rest = (Image.fromarray(grid > 0) for grid in X)
    first.save(tmp_path / "x.tif", save_all=True, append_images=rest, compression=compression)
    check(tmp_path / "x.tif", X)


def test_planar_colour_is_no_axis_but_three_grey_pages_are(tmp_path):
    options = {"photometric": "rgb", "planarconfig": "separate"}
    for planes, expected in (([X, X, X], 255 * X), ([X, 0 * X, 1 - X], X)):
        tifffile.imwrite(tmp_path / "x.tif", 255 * np.stack(planes, axis=1), **options)
        check(tmp_path / "x.tif", expected)
    tifffile.imwrite(tmp_path / "x.tif", 255 * X[:3], **options)
    check(tmp_path / "x.tif", 255 * X[:3])


@pytest.mark.parametrize("axes", ["ZTYX", "TZYX", "ZYX", "TYX"])
def test_tiff_axes(tmp_path, axes):
    stored = {"ZTYX": VOLUMES.swapaxes(0, 1), "TZYX": VOLUMES}.get(axes, VOLUMES[0])
    tifffile.imwrite(tmp_path / "x.ome.tif", stored, metadata={"axes": axes})
    check(tmp_path / "x.ome.tif", {"ZYX": VOLUMES[:1], "TYX": VOLUMES[0]}.get(axes, VOLUMES))


def test_imagej_calls_any_stack_depth(tmp_path):
    path = tmp_path / "x.tif"
    tifffile.imwrite(path, X, imagej=True, metadata={"axes": "ZYX"})
    check(path, X)
    tifffile.imwrite(path, volume := bits(1, 20, 16, 16), imagej=True, metadata={"axes": "TZYX"})
    with pytest.raises(InputError, match="snapshots or the planes"):
        load_snapshots(path)
    check(path, volume, shape=[20, 16, 16])


def test_hdf5_links_are_followed_and_hashed(tmp_path):
    path, target = tmp_path / "x.h5", tmp_path / "target.h5"
    with h5py.File(path, "w") as file:
        file["run"], file["loop"] = h5py.ExternalLink(target.name, "/"), h5py.SoftLink("/")
    with pytest.raises(InputError, match=r"target\.h5, which is missing"):
        load_snapshots(path)
    prints = set()
    for values in (X, 1 - X):
        with h5py.File(target, "w") as file:
            file["spins"], file["alias"] = values, h5py.SoftLink("/spins")
        check(path, values)
        prints.add(File(path).fingerprint())
    assert len(prints) == 2


@pytest.mark.parametrize("values", [bits(16, 16, 16), bits(30, 12, 20), bits(200, 1, 50)])
def test_matlab_cell_arrays(tmp_path, values):
    cells = np.empty(len(values), dtype=object)
    cells[:] = [*values]
    savemat(tmp_path / "v5.mat", {"S": cells})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        each = [file.create_dataset(f"#refs#/{i}", data=v.T).ref for i, v in enumerate(values)]
        file.create_dataset("S", data=np.array(each)[:, None], dtype=h5py.ref_dtype)
        file["S"].attrs["MATLAB_class"] = np.bytes_("cell")
    with (tmp_path / "v73.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    for name in ("v5.mat", "v73.mat"):
        check(tmp_path / name, np.squeeze(values))


@pytest.mark.parametrize("version", [3, 4])
def test_netcdf_names_its_axes_and_its_gaps(tmp_path, version):
    values = bits(32, 16, 16).astype(np.float32)
    values[:, 0, 0] = -99
    with warnings.catch_warnings(action="ignore"):
        opener = netcdf_file if version == 3 else pytest.importorskip("netCDF4").Dataset
    with opener(tmp_path / "x.nc", "w") as file:
        for name, size in {"y": 16, "T": 2, "time": 16, "x": 16}.items():
            file.createDimension(name, size)
            file.createVariable(name, "f", (name,))[:] = 1 + np.arange(size)
        spins = file.createVariable("spins", "f", ("y", "T", "time", "x"))
        spins[:] = np.moveaxis(values.reshape(2, 16, 16, 16), 2, 0)
        spins.missing_value = np.float32(-99)
    values[:, 0, 0] = np.nan
    check(tmp_path / "x.nc", values[16:], select={"T": 2})


@pytest.mark.parametrize("packed", [True, False])
@pytest.mark.parametrize("header", [b"SPIN\1\x10\0\xf0\0\0\0", b"\x10\0\0\0\xf8\0\0\0"])
def test_a_header_before_raw_sites(tmp_path, header, packed):
    content = (np.packbits(X) if packed else X).tobytes()
    snapshots = check(write(tmp_path / "x.bin", header + content), X, shape=[16, 16])
    assert f"header of {len(header)} bytes" in snapshots.notes[0]
    for doubtful in (content[:-11], b"Ising, 16 x 16".ljust(256, b"\0") + content):
        with pytest.raises(InputError, match="header="):
            load_snapshots(write(tmp_path / "x.bin", doubtful), shape=[16, 16])
    check(tmp_path / "x.bin", X, shape=[16, 16], header=256)


@pytest.mark.parametrize("ends", [[2.25, 2.5], "2.25:2.5"])
def test_a_range_of_a_label(tmp_path, ends):
    temperatures = np.random.default_rng(0).uniform(2, 3, 120)
    np.savez(tmp_path / "x.npz", X=X, T=temperatures, beta=1 / temperatures)
    with pytest.raises(InputError, match="a range"):
        File(tmp_path / "x.npz").sample(0)
    sample = File(tmp_path / "x.npz", select={"T": ends}).sample(0)
    inside = (temperatures >= 2.25) & (temperatures <= 2.5)
    np.testing.assert_array_equal(sample.data.values, X[inside])
    assert sample.observables == {"temperature": pytest.approx(temperatures[inside].mean())}


@pytest.mark.parametrize(
    "first, second, select",
    [
        ("config_2.5_{}", "config_3.0_{}", {"path0": 3}),
        ("config_250_{}", "config_300_{}", {"path0": 300}),
        ("cold{}", "hot{}", {"path": "hot"}),
    ],
)
def test_ensembles_told_apart_only_by_names(tmp_path, first, second, select):
    hot = bits(120, 16, 16, coupling=0.2, seed=1)
    for name, values in ((first, X), (second, hot)):
        for part in range(2):
            np.savetxt(tmp_path / f"{name.format(part)}.txt", values.reshape(2, 60, -1)[part], "%d")
    with pytest.raises(InputError, match="mixes ensembles"):
        File(tmp_path).sample(0)
    np.testing.assert_array_equal(File(tmp_path, select=select).sample(0).data.values, hot)
    assert len(File(tmp_path, labels=[]).sample(0).data) == 240


@pytest.mark.parametrize("name", ["config_{}00", "run.1.{}", "time_{}.5"])
def test_parts_of_one_ensemble_are_pooled(tmp_path, name):
    for part in range(3):
        np.save(tmp_path / f"{name.format(part)}.npy", X[40 * part :][:40])
    np.testing.assert_array_equal(File(tmp_path).sample(0).data.values, X)


def test_a_file_s_index_is_not_its_temperature(tmp_path):
    for index, coupling in enumerate((0.5, 0.3, 0.1)):
        np.save(tmp_path / f"conf{index}.npy", bits(40, 16, 16, coupling=coupling))
    assert File(tmp_path, temperature=2).fingerprint() == File(tmp_path).fingerprint()
    with pytest.raises(InputError, match="mixes ensembles"):
        File(tmp_path, temperature=2).sample(0)


def snake(shape):
    order = np.arange(np.prod(shape)).reshape(shape)
    order[1::2] = order[1::2, ::-1]
    return order.ravel()


def z_order(shape):
    return np.arange(256).reshape([2] * 8).transpose(0, 4, 1, 5, 2, 6, 3, 7).ravel()


@pytest.mark.parametrize(
    "curve, values",
    [(hilbert_order, X), (snake, X), (z_order, X), (hilbert_order, bits(60, 8, 8, 8))],
)
def test_a_lattice_along_a_curve_is_unfolded(tmp_path, curve, values):
    np.save(tmp_path / "x.npy", values.reshape(len(values), -1)[:, curve(values.shape[1:])])
    check(tmp_path / "x.npy", values)
    check(tmp_path / "x.npy", values, shape=values.shape[1:])


def test_an_unknown_curve_is_no_plain_chain(tmp_path):
    np.save(tmp_path / "x.npy", bits(400, 12, 20).reshape(400, -1)[:, hilbert_order((12, 20))])
    assert "no plain chain" in File(tmp_path / "x.npy").sample(0).warnings[0]
    np.save(tmp_path / "x.npy", bits(400, 240))
    assert not File(tmp_path / "x.npy").sample(0).warnings


@pytest.mark.parametrize("rates, drive", [(np.linspace(0.05, 0.3, 15)[:, None], 0), (0.1, 0.2)])
def test_units_by_time_are_asked_about(tmp_path, rates, drive):
    spikes = np.random.default_rng(0).random((15, 5000)) < rates + drive * bits(1, 5000, seed=1)
    savemat(tmp_path / "x.mat", {"spikes": spikes})
    np.save(tmp_path / "x.npy", spikes)
    for name in ("x.mat", "x.npy"):
        with pytest.raises(InputError, match=r"is time\?.*shape=\[15\]"):
            load_snapshots(tmp_path / name)
        check(tmp_path / name, spikes.T, shape=15)
    np.save(tmp_path / "x.npy", chains := bits(15, 5000))
    check(tmp_path / "x.npy", chains)


FIELD = directions(1, 5, 8)


def ovf(encoding="Text", version=2):
    head = f"# OOMMF OVF {version}.0\n# Segment count: 1\n# Begin: Segment\n# Begin: Header\n"
    head += "# xnodes: 8\n# ynodes: 5\n# znodes: 1 ## flat\n# End: Header\n"
    values = 8e5 * FIELD.reshape(-1, 3)
    if encoding == "Text":
        data = "".join(f"{x} {y} {z}\n" for x, y, z in values).encode()
    else:
        known = 1234567 if encoding[-1] == "4" else 123456789012345
        data = np.append(known, values).astype(f"{'><'[version - 1]}f{encoding[-1]}").tobytes()
    end = f"\n# End: Data {encoding}\n# End: Segment\n"
    return f"{head}# Begin: Data {encoding}\n".encode() + data + end.encode()


@pytest.mark.parametrize(
    "content",
    [
        ovf(),
        ovf("Binary 4"),
        ovf("Binary 8", version=1),
        ovf().upper().replace(b"\n", b"\r\n\r\n"),
        ovf().decode().replace(" ", "\t").encode("utf-16"),
    ],
    ids=range(5),
)
def test_ovf(tmp_path, content):
    check(write(tmp_path / "x.ovf", content), FIELD)
    assert File(tmp_path / "x.ovf").sample(0).data.kind == "direction"


@settings(max_examples=60)
@given(
    encoding=st.sampled_from(["Text", "Binary 4"]),
    at=st.integers(1, 600),
    junk=st.binary(max_size=3),
)
def test_ovf_cut_or_garbled(tmp_path_factory, encoding, at, junk):
    path, content = tmp_path_factory.getbasetemp() / "x.ovf", ovf(encoding)
    with pytest.raises(InputError):
        load_snapshots(write(path, content[:at]))
    try:
        snapshots = load_snapshots(write(path, content[:at] + junk + content[at + 1 :]))
    except InputError as error:
        assert len(str(error)) < 500
    else:
        assert snapshots.shape == FIELD.shape


@pytest.mark.parametrize("lattice", [(50,), (12, 12)])
@pytest.mark.parametrize("layout", ["last", "channels", "flat"])
def test_unit_vectors_are_directions(tmp_path, lattice, layout):
    values = directions(100, *lattice)
    stored = {"last": values, "channels": np.moveaxis(values, -1, 1)}
    np.save(tmp_path / "x.npy", stored.get(layout, values.reshape(100, -1)))
    assert check(tmp_path / "x.npy", values).kind == "direction"
    check(tmp_path / "x.npy", values, shape=lattice)


DISC = np.hypot(*(np.indices((16, 16)) - 7.5)) < 7


def test_places_that_are_always_empty_pass(tmp_path):
    values = np.where(DISC, X, np.nan)
    np.save(tmp_path / "x.npy", values)
    np.savetxt(tmp_path / "x.txt", values.reshape(120, -1))
    check(tmp_path / "x.npy", values)
    check(tmp_path / "x.txt", values, shape=[16, 16])
    values[7, 8, 8] = np.nan
    np.save(tmp_path / "x.npy", values)
    with pytest.raises(InputError, match="Snapshot 7"):
        load_snapshots(tmp_path / "x.npy")


def test_a_mask_is_a_key_or_a_file(tmp_path):
    np.savez(path := tmp_path / "x.npz", spins=X, disc=DISC, energies=X[0] + 0.5)
    np.savetxt(tmp_path / "disc.txt", DISC, "%d")
    Image.fromarray(DISC).save(tmp_path / "disc.png")
    for mask in ("disc", tmp_path / "disc.txt", tmp_path / "disc.png"):
        data = File(path, mask=mask, homogeneous=False).sample(0).data
        assert np.array_equal(data.mask, DISC) and data.homogeneous is False
    assert File(path, mask=mask).fingerprint() != File(path).fingerprint()
    for mask, message in (("spins", "lattice is"), ("ring", "neither"), ("energies", "true or 1")):
        with pytest.raises(InputError, match=message):
            File(path, mask=mask).sample(0)


def test_too_many_sites_are_refused_before_hashing(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("X", (10**4, 1024, 1024), "i1", chunks=True)
    with (tmp_path / "x.npy").open("wb") as stream:
        header = {"descr": "|i1", "fortran_order": False, "shape": (10**4, 1024, 1024)}
        np.lib.format.write_array_header_1_0(stream, header)
    monkeypatch.setattr(snapshot_files, "fingerprint", pytest.fail)
    for name in ("x.h5", "x.npy"):
        with pytest.raises(InputError, match="limit"):
            File(tmp_path / name).fingerprint()


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("x.bin", b"\xf6" + b"\xff" * 7 + b"DUMPCUSTOM\1\0\0\0", "binary LAMMPS dump"),
        ("x.nd2", b"\xda\xce\xbe\x0a", "microscope"),
        ("x.nc", b"CDF\5\0\0", "CDF-5"),
        ("x.npy", b"<!DOCTYPE html>", "web page"),
        ("x.cif", b"data_x\n", "CIF"),
        ("x.dump.zst", b"\x28\xb5\x2f\xfd", "zstd"),
    ],
)
@pytest.mark.parametrize("load", [load_snapshots, load_particles])
def test_a_known_format_is_named_and_not_called_corrupt(tmp_path, load, name, content, message):
    with pytest.raises(InputError, match=f"{message}.*not read"):
        load(write(tmp_path / name, content))


def test_lossy_tiff_and_particles_are_named(tmp_path):
    tifffile.imwrite(tmp_path / "x.tif", 255 * X, compression="jpeg")
    with pytest.raises(InputError, match="JPEG"):
        load_snapshots(tmp_path / "x.tif")
    with pytest.raises(InputError, match="system=particle_file"):
        load_snapshots(write(tmp_path / "x.txt", "ITEM: TIMESTEP\n0\n"))
