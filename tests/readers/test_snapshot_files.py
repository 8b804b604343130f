"""Lattice files are read as they were written, or refused with the setting to give."""

import gzip
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from PIL import Image
from scipy.io import savemat

from mice.errors import InputError
from mice.readers import File, load_snapshots

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the sample files are absent")
examples = settings(
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def field(n, *lattice, seed=0):
    """Independent periodic snapshots of a Gaussian field whose neighbours correlate."""
    values = np.random.default_rng(seed).normal(size=(n, *lattice))
    for axis in range(1, values.ndim):
        values = values + 0.5 * (np.roll(values, 1, axis) + np.roll(values, -1, axis))
    return values.round(4)


def spins(n, *lattice, seed=0):
    return np.where(field(n, *lattice, seed=seed) > 0, 1, -1).astype(np.int8)


def text(rows, separator=" ", end="\n"):
    return "".join(separator.join(map(str, row)) + end for row in rows)


def check(path, expected, **options):
    snapshots = load_snapshots(path, **options)
    assert snapshots.shape == expected.shape
    np.testing.assert_array_equal(np.asarray(snapshots), expected)
    return snapshots


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


X = spins(120, 8, 8)
ROWS = X.reshape(120, 64).tolist()
SITES = [f"s{i}" for i in range(64)]
T = np.repeat([2.1, 2.3, 2.5], 40)
E = -(X * (np.roll(X, 1, 1) + np.roll(X, 1, 2))).sum((1, 2))
LABELLED = [[t, e, *row] for t, e, row in zip(T, E, ROWS, strict=True)]
CSV = text([["T", "E", *SITES], *LABELLED], ",")

SPELLINGS = {
    "plain": text(ROWS),
    "trailing": text(ROWS, ", ", ",\r\n"),
    "old mac": text(ROWS, "\t", "\r"),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without bom": CSV.encode("utf-16-be"),
    "latin-1 title": ("Données à 300 °C\n\n" + CSV).encode("latin-1"),
    "gzip": gzip.compress(CSV.encode()),
    "semicolons": CSV.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CSV.replace(",", "\t").replace(".", ","),
    "quoted": text([[f'"{v}"' for v in row] for row in LABELLED], ","),
    "pandas": text([["", *range(64)], *([i, *r] for i, r in enumerate(ROWS))], ","),
    "pandas without index": text([range(64), *ROWS], ","),
    "r": text([[f'"V{i}"' for i in range(64)], *([f'"{i + 1}"', *r] for i, r in enumerate(ROWS))]),
    "fortran": text([[f"{v:.3E}".replace("E", "D") for v in row] for row in ROWS], "  "),
    "comments": "# a run\n" + text(ROWS[:7]) + "# restarted\n\n" + text(ROWS[7:]) + "done\n",
    "repeated header": CSV.replace("\n2.5,", "\n" + CSV.split("\n")[0] + "\n2.5,", 1),
    "parameters on top": "8 120\n2.5\n" + text(ROWS),
    "labels last": text([[*row[2:], *row[:2]] for row in LABELLED]),
    "word label": text([["cold" if i < 60 else "hot", *r] for i, r in enumerate(ROWS)], ","),
    "label like a spin": text([[1 if i < 60 else -1, *r] for i, r in enumerate(ROWS)]),
    "lists": text([[t, f'"{row}"'] for t, row in zip(T, ROWS, strict=True)], ","),
    "tuples": "".join(f"{tuple(row)}\n" for row in ROWS),
    "accounting": text(ROWS, ",").replace("-1", "(1)"),
    "alphabetical": text(np.array([SITES, *ROWS])[:, np.argsort(SITES)], ","),
    "blank lines": "\n".join(text(grid) for grid in X),
    "titled grids": "".join(f"step {i}\n" + text(grid) for i, grid in enumerate(X)),
    "stacked grids": text(X.reshape(-1, 8)),
    "coordinates": text([(x, y, g[x, y]) for g in X for x in range(8) for y in range(8)]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_text_spellings(tmp_path, name):
    path = write(tmp_path / "run.txt", SPELLINGS[name])
    assert check(path, X).values.dtype == np.int8
    check(path, X, shape="8x8")


@pytest.mark.parametrize("down, up, separator", [("down", "up", ","), ("A", "B", " "), "-+ "])
def test_words_stay_words(tmp_path, down, up, separator):
    words = np.where(X > 0, up, down)
    rows = [[t, *row] for t, row in zip(T, words.reshape(120, 64), strict=True)]
    path = write(tmp_path / "run.csv", text([["T", *SITES], *rows], separator))
    np.testing.assert_array_equal(check(path, words).labels["T"], T)


@pytest.mark.parametrize("symbols", [(0, 1), ("d", "u")])
def test_a_character_per_site(tmp_path, symbols):
    sites = np.where(X > 0, symbols[1], symbols[0])
    check(write(tmp_path / "rows.txt", text(sites.reshape(120, 64), "")), sites)
    check(write(tmp_path / "grids.txt", "\n".join(text(grid, "") for grid in sites)), sites)
    rows = [[t, "".join(map(str, s.ravel()))] for t, s in zip(T, sites, strict=True)]
    check(write(tmp_path / "labelled.csv", text(rows, ",")), sites)


@pytest.mark.parametrize("make", [spins, field])
@pytest.mark.parametrize(
    "lattice", [(10,), (16,), (64,), (4, 4), (20, 20), (12, 20), (8, 8, 8), (4, 4, 4)]
)
def test_the_lattice_in_flat_rows_is_found(tmp_path, make, lattice):
    values = make(500, *lattice)
    np.save(tmp_path / "x.npy", values.reshape(500, -1))
    assert check(tmp_path / "x.npy", values).notes


@pytest.mark.parametrize("n", [5, 50, 400])
@pytest.mark.parametrize("layout", ["rows", "columns", "stacked"])
def test_an_ordered_phase_is_never_misread(tmp_path, n, layout):
    signs = np.random.default_rng(n).choice([-1, 1], (n, 1, 1))
    values = np.where(field(n, 12, 20) > -3.5, 1, -1) * signs
    stored = {"rows": values.reshape(n, -1), "stacked": values.reshape(-1, 20)}
    np.save(tmp_path / "x.npy", stored.get(layout, values.T.reshape(-1, n)))
    try:
        check(tmp_path / "x.npy", values)
    except InputError as error:
        assert "shape=" in str(error) or "columns=" in str(error)


def test_labels_beside_real_sites(tmp_path):
    values = field(120, 8, 8)
    rows = [[i, t, v.mean(), *v.ravel()] for i, (t, v) in enumerate(zip(T, values, strict=True))]
    assert list(check(write(tmp_path / "x.txt", text(rows)), values).labels) == ["column1"]


def test_a_square_table_is_a_grid_only_if_its_rows_correlate(tmp_path):
    grid, chains = field(1, 64, 64), field(60, 60)
    check(write(tmp_path / "grid.txt", "64\n2.0\n" + text(grid[0], ",", ",\n")), grid)
    check(write(tmp_path / "chains.txt", text(chains)), chains)


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).integers(2, size=(300, 64)),
        field(1, 48, 80)[0],
        np.c_[np.random.default_rng(0).choice([-1, 1], 120), ROWS],
        spins(8 * 30, 8, 8).reshape(8, -1, 64),
    ],
    ids=["independent", "oblong grid", "shuffled label", "nested"],
)
def test_an_undecided_layout_is_asked_about(tmp_path, values):
    np.save(tmp_path / "x.npy", values)
    with pytest.raises(InputError, match="shape="):
        load_snapshots(tmp_path / "x.npy")


@pytest.mark.parametrize("columns", ["2:", "2:66", "-64:", [2, 66], slice(2, None), range(2, 66)])
def test_columns(tmp_path, columns):
    check(write(tmp_path / "x.csv", CSV), X, columns=columns, shape=[8, 8])


def test_folders_and_globs_are_in_natural_order(tmp_path):
    for suffix in ("txt", "npy", "png"):
        (tmp_path / suffix).mkdir()
    grey = (X[:12] > 0).astype(np.uint8) * 255
    for i, grid in enumerate(X[:12]):
        np.savetxt(tmp_path / "txt" / f"frame{i}.txt", grid)
        np.save(tmp_path / "npy" / f"frame{i}.npy", grid)
        Image.fromarray(grey[i]).convert("RGB").save(tmp_path / "png" / f"frame{i}.png")
    write(tmp_path / "txt" / "README.md", "Twelve frames")
    check(tmp_path / "txt", X[:12])
    check(tmp_path / "npy" / "frame*.npy", X[:12])
    check(tmp_path / "png", grey)


def test_a_magnified_image_gives_a_site_per_square(tmp_path):
    bits = spins(1, 16, 16) > 0
    Image.fromarray(bits[0].repeat(5, 0).repeat(5, 1)).save(tmp_path / "x.png")
    check(tmp_path / "x.png", bits)


def test_tiff_stack(tmp_path):
    tifffile.imwrite(tmp_path / "x.tif", X)
    check(tmp_path / "x.tif", X)
    check(tmp_path / "x.tif", X.reshape(15, 8, 8, 8), shape=[8, 8, 8])
    pages = [Image.fromarray(grid > 0) for grid in X]
    pages[0].save(tmp_path / "pages.tif", save_all=True, append_images=pages[1:])
    check(tmp_path / "pages.tif", X > 0)
    for name in ("x.tif", "pages.tif"):
        content = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match="cut"):
            load_snapshots(write(tmp_path / name, content[: len(content) // 5]))


def test_hdf5_groups_carry_their_attributes(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        for i, t in enumerate((2.1, 2.3, 2.5)):
            file[f"run{i}/spins"] = X[t == T]
            file[f"run{i}"].attrs["temperature"] = t
    with pytest.raises(InputError, match=r"key=.*run0/spins \(40 x 8 x 8\)"):
        load_snapshots(tmp_path / "x.h5")
    snapshots = check(tmp_path / "x.h5", X, key="*/spins")
    np.testing.assert_array_equal(snapshots.labels["temperature"], T)


@pytest.mark.parametrize("values", [X, spins(50, 12, 20), spins(16, 16, 16)])
@pytest.mark.parametrize("last", [True, False])
def test_matlab_counts_snapshots_along_either_end(tmp_path, values, last):
    stored = np.moveaxis(values, 0, -1) if last else values
    savemat(tmp_path / "v5.mat", {"S": stored.astype(float), "T": 2.5, "note": "a run"})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["S"], file["T"] = stored.T, [[2.5]]
    with (tmp_path / "v73.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    for name in ("v5.mat", "v73.mat"):
        assert (check(tmp_path / name, values).labels["T"] == 2.5).all()
        check(tmp_path / name, values, shape=values.shape[1:])


def test_matlab_columns_are_column_major(tmp_path):
    values = spins(200, 12, 20)
    savemat(tmp_path / "x.mat", {"S": np.moveaxis(values, 0, -1).reshape(240, 200, order="F")})
    check(tmp_path / "x.mat", values)
    check(tmp_path / "x.mat", values, shape=[12, 20])


def test_channels_and_unit_vectors_are_not_lattice_axes(tmp_path):
    np.save(tmp_path / "x.npy", X[:, None])
    check(tmp_path / "x.npy", X)
    angles = field(20, 8, 8) / 4
    np.save(tmp_path / "x.npy", np.stack([np.cos(angles), np.sin(angles)], -1))
    np.testing.assert_allclose(load_snapshots(tmp_path / "x.npy").values, angles, atol=1e-12)


@pytest.mark.parametrize("lattice", [(24, 24), (10, 10)])
@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("unit", ["row", "snapshot", "all"])
def test_packed_bits(tmp_path, lattice, order, unit):
    bits = spins(64, *lattice) > 0
    source = {"row": bits, "snapshot": bits.reshape(64, -1), "all": bits.ravel()}[unit]
    packed = np.packbits(source, axis=-1, bitorder=order)
    np.save(tmp_path / "x.npy", packed)
    for path in (tmp_path / "x.npy", write(tmp_path / "x.bin", packed.tobytes())):
        check(path, bits, shape=lattice)
        with pytest.raises(InputError, match="shape="):
            load_snapshots(path)


def test_raw_files_that_are_not_packed(tmp_path):
    check(write(tmp_path / "x.bin", X.tobytes()), X, shape=[8, 8])
    for dtype in (np.int32, np.float32, np.float64):
        with pytest.raises(InputError, match="fromfile"):
            load_snapshots(write(tmp_path / "x.bin", X.astype(dtype).tobytes()), shape=[8, 8])


def test_labels_select_and_refuse_to_pool(tmp_path):
    path = tmp_path / "x.npz"
    np.savez(path, X=X, T=T.astype(np.float32), E=E, step=np.arange(120), L=8)
    assert list(check(path, X).labels) == ["T"]
    check(path, X[40:80], select={"T": 2.3})
    with pytest.raises(InputError, match=r"2\.1, 2\.3, 2\.5"):
        load_snapshots(path, select={"T": 2.4})
    with pytest.raises(InputError, match=r"system\.temperature=2\.1"):
        File(path).sample(0)
    sample = File(path, temperature=2.3, kind="discrete", symmetries=["flip"]).sample(0)
    assert sample.observables == {"temperature": 2.3}
    assert (len(sample.data), sample.data.kind, sample.data.symmetries) == (
        40,
        "discrete",
        ("flip",),
    )
    assert len(File(path, labels=[]).sample(0).data) == 120
    assert "only tags" in File(path, temperature=2.3, field=1).sample(0).data.notes[-1]


def test_labels_in_unnamed_columns_comments_and_file_names(tmp_path):
    table = write(tmp_path / "table.txt", text(LABELLED))
    assert list(load_snapshots(table, labels={"T": 0}).labels) == ["T"]
    rows = X.reshape(120, 64)
    blocks = "".join(f"# T = {t}\n" + text(rows[t == T]) for t in (2.1, 2.3, 2.5))
    for t in (2.1, 2.3, 2.5):
        np.save(tmp_path / f"ising_T{t}.npy", X[t == T])
    np.savez(tmp_path / "nested.npz", X=X.reshape(3, 40, 8, 8), temps=[2.1, 2.3, 2.5])
    comments = write(tmp_path / "comments.txt", blocks)
    for path in (table, comments, tmp_path / "ising_*.npy", tmp_path / "nested.npz"):
        np.testing.assert_array_equal(File(path, temperature=2.3).sample(0).data.values, X[40:80])
        with pytest.raises(InputError, match="mixes ensembles"):
            File(path).sample(0)


def test_fingerprint_follows_the_content(tmp_path):
    first, second = write(tmp_path / "a.csv", CSV), write(tmp_path / "b.csv", CSV)
    assert File(first).fingerprint() == File(second).fingerprint()
    assert File(first).fingerprint() != File(write(second, CSV + "\n")).fingerprint()


DAMAGED = ("npy", "npz", "h5", "mat", "png", "tif")


def damaged(token, column=0):
    rows = [list(row) for row in ROWS]
    rows[50][column] = token
    return text(rows, ",")


@pytest.mark.parametrize(
    "name, content, options, message",
    [
        ("x.txt", "", {}, "empty"),
        ("x.txt", "# nothing\n\n", {}, "no rows"),
        ("x.csv", text([SITES], ","), {}, "no rows"),
        ("x.txt", text(ROWS) + "1 -1 1\n", {}, "line 121 has 3"),
        ("x.txt", "1 -1 1\n" + text(ROWS), {}, "line 1 has 3"),
        ("x.txt", "\n".join(text(grid) for grid in [*X[:9], X[9, :5]]), {}, "grid 10 has 5"),
        ("x.csv", damaged("nan"), {}, "Snapshot 50 .* NaN"),
        ("x.csv", damaged("oops"), {}, "row 51, column 0"),
        ("x.csv", damaged("", 30), {}, "row 51, column 30"),
        ("x.csv", CSV, {"shape": [6, 11]}, "columns="),
        ("x.csv", CSV, {"shape": [4, 4]}, "does not fit"),
        ("x.csv", CSV.replace("\n2.3,", "\n#N/A,", 1), {}, "T of snapshot 40"),
        ("x.csv", CSV, {"shape": [0, 8]}, "positive"),
        ("x.csv", CSV, {"columns": "2:99"}, "66 columns"),
        ("x.csv", CSV, {"labels": "pressure"}, "T, E"),
        ("x.csv", CSV, {"key": "X"}, "no named arrays"),
        ("x.gz", gzip.compress(CSV.encode())[:-200], {}, "corrupt"),
        ("x.dat", pickle.dumps(X), {}, "pickle.*np.save"),
        ("x.pt", b"PK\3\4", {}, "pickle"),
        *[
            (f"x.{s}", b"\1\2\3" * 99, {}, "corrupt")
            for s in ["npy", "npz", "h5", "mat", "png", "tif"]
        ],
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_bad_input_is_refused_briefly(tmp_path, name, content, options, message):
    with pytest.raises(InputError, match=message) as caught:
        load_snapshots(write(tmp_path / name, content), **options)
    assert str(caught.value).count("\n") < 2


def test_bad_arrays_are_refused(tmp_path):
    path = tmp_path / "x.npy"
    with pytest.raises(InputError, match="No file"):
        load_snapshots(path)
    np.save(path, np.array([X[0], None], dtype=object))
    with pytest.raises(InputError, match="pickle"):
        load_snapshots(path)
    np.save(path, X)
    with pytest.raises(InputError, match="cut"):
        load_snapshots(write(path, path.read_bytes()[:-100]))
    with path.open("wb") as stream:
        header = {"descr": "|i1", "fortran_order": False, "shape": (10**7, 1024, 1024)}
        np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(InputError, match="limit"):
        load_snapshots(path)


@examples
@given(
    values=hnp.arrays(np.int8, hnp.array_shapes(min_dims=2, max_dims=4, min_side=2, max_side=5)),
    separator=st.sampled_from([" ", ",", ", ", ";", "\t"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_text_round_trip(tmp_path, values, separator, end, encoding):
    content = text(values.reshape(len(values), -1), separator, end).encode(encoding)
    check(write(tmp_path / "x.txt", content), values, shape=values.shape[1:])


@examples
@given(shape=hnp.array_shapes(min_dims=2, max_dims=4, max_side=6), seed=st.integers(0, 99))
def test_array_round_trip(tmp_path, shape, seed):
    values = np.random.default_rng(seed).normal(size=shape).astype(np.float32)
    np.savez(tmp_path / "x.npz", X=values)
    if values.size > 1:
        check(tmp_path / "x.npz", values, shape=shape[1:])


def test_importing_the_readers_is_light():
    heavy = "{'torch', 'hydra', 'h5py', 'scipy', 'PIL', 'tifffile', 'gsd', 'ase', 'chemfiles'}"
    code = f"import sys, mice.readers; sys.exit(bool({heavy} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])


@needs_data
@pytest.mark.parametrize(
    "name, shape, options",
    [
        ("ising_L32.npz", (34000, 32, 32), {"key": "X"}),
        ("T2.269 L8.csv", (1000, 8, 8), {"columns": "3:"}),
        ("ising_open_20x20.txt", (250, 20, 20), {}),
        ("tfim1d_data.txt", (10000, 10), {}),
        ("xy_128_T2.data", (1, 128, 128), {}),
    ],
)
def test_other_peoples_files(name, shape, options):
    explicit = load_snapshots(DATA / name, shape=shape[1:], **options)
    assert explicit.shape == shape
    check(DATA / name, explicit.values)
    check(DATA / name, explicit.values, shape=shape[1:])


def ordered(n, *lattice):
    """Spins whose diagonal neighbours are nearly as alike as adjacent ones."""
    values = field(n, *lattice)
    return np.where(values + 3 * np.random.default_rng(1).normal(size=(n, 1, 1)) > 0, 1, -1)


@pytest.mark.parametrize("columns", [slice(1, None), slice(-1)], ids=["first", "last"])
def test_a_square_that_lacks_a_column_is_not_read_as_an_oblong(tmp_path, columns):
    np.save(tmp_path / "x.npy", ordered(600, 9, 9).reshape(600, -1)[:, columns])
    with pytest.raises(InputError, match="shape="):
        load_snapshots(tmp_path / "x.npy")


def test_an_oblong_is_not_folded_at_its_shorter_side(tmp_path):
    values = ordered(600, 9, 9)[:, :8]
    np.save(tmp_path / "x.npy", values.reshape(600, -1))
    check(tmp_path / "x.npy", values)


def test_independent_lattice_rows_are_not_read_as_one_chain(tmp_path):
    np.save(tmp_path / "x.npy", spins(40 * 12, 20).reshape(40, -1))
    with pytest.raises(InputError, match="breaks every 20"):
        load_snapshots(tmp_path / "x.npy")


@pytest.mark.parametrize("opener", [open, gzip.open])
def test_arrays_saved_in_turn_to_one_file_are_all_read(tmp_path, opener):
    values = spins(12, 8, 8)
    with opener(tmp_path / "x.npy", "wb") as file:
        for snapshot in values:
            np.save(file, snapshot)
    check(tmp_path / "x.npy", values)


@pytest.mark.parametrize("columns", [5, "2", "2::2", [2], [2, 3, 5], [2.0, 66], range(2, 66, 2)])
def test_columns_that_are_no_range_are_refused(tmp_path, columns):
    with pytest.raises(InputError, match="not a range of columns"):
        load_snapshots(write(tmp_path / "x.csv", CSV), columns=columns)
