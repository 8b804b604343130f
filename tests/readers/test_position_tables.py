"""Tables and arrays of positions are divided into frames by what they declare, or asked about."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mice.errors import InputError
from mice.readers import ParticleFile, load_particles

XYZ = (np.random.default_rng(0).random((3, 80, 3)) * 24).round(3)
X, Y, Z = XYZ.reshape(-1, 3).T
FRAME, ID = np.indices((3, 80)).reshape(2, -1)


def table(*columns, head="", separator=" ", order=slice(None)):
    rows = zip(*(np.asarray(column)[order] for column in columns), strict=True)
    return head + "".join(separator.join(map(str, row)) + "\n" for row in rows)


def load(tmp_path, content, **options):
    (tmp_path / "x.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_particles(tmp_path / "x.txt", **{"box": 24} | options)


TRACKED = table(Y, X, X + Y, FRAME, ID, head="y,x,mass,frame,particle\n", separator=",")
SPELLINGS = {
    "trackpy": TRACKED,
    "utf-16": TRACKED.replace("\n", "\r\n").encode("utf-16"),
    "semicolons": TRACKED.replace(",", ";").replace(".", ",").upper(),
    "blank lines": "\n" + TRACKED.replace("7\n", "7\n\n"),
    "by track": table(
        ID, FRAME / 8, X, Y, head="# id time x y\n", order=np.argsort(ID, kind="stable")
    ),
    "trackmate": table(
        ID,
        X,
        Y,
        0 * Z,
        FRAME,
        separator=",",
        head="TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,FRAME\nTrack ID,X,Y,Z,Frame\n",
    ),
    "gnuplot": "\n\n".join(table(*frame.T[:2]) for frame in XYZ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_tracked_tables(tmp_path, name):
    particles = load(tmp_path, SPELLINGS[name])
    np.testing.assert_array_equal(particles.positions, XYZ[..., :2])
    assert particles.masses is None


def test_a_last_frame_with_too_few_rows_is_dropped(tmp_path):
    particles = load(tmp_path, "\n".join(TRACKED.split("\n")[:-9]))
    assert len(particles) == 2 and "cut short" in particles.notes[-1]


def test_a_header_may_give_the_unit_and_the_types(tmp_path):
    head = "frame,x [nm],y [nm],type\n"
    particles = load(tmp_path, table(FRAME, X, Y, ID % 2, head=head, separator=","), select=1)
    np.testing.assert_array_equal(particles.positions, XYZ[:, 1::2, :2])
    assert particles.length_unit == 1e-9


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("radius", [np.full(240, 0.5), 0.4 + X[::-1] / 99])
def test_a_radius_is_no_coordinate(tmp_path, dim, radius):
    (positions,) = load(tmp_path, table(*(X, Y, Z)[:dim], radius)).positions
    np.testing.assert_array_equal(positions, XYZ.reshape(-1, 3)[:, :dim])


@pytest.mark.parametrize("stem, names", [("", ()), ("Si", ("Si",))])
def test_numbered_atoms_are_no_species(tmp_path, stem, names):
    content = table([f"{stem}{i}" for i in range(240)], X, Y, Z, head="240\n\n")
    assert load(tmp_path, content).names == names


def test_a_column_of_whole_numbers_is_asked_about(tmp_path):
    np.save(tmp_path / "x.npy", np.c_[Y, X, FRAME])
    (tmp_path / "x.dat").write_text(table(Y, X, FRAME))
    for path in (tmp_path / "x.npy", tmp_path / "x.dat"):
        with pytest.raises(InputError, match="columns='x y frame'"):
            load_particles(path, box=24)
        particles = ParticleFile(path, box=24, columns="y x frame").sample(0).data
        np.testing.assert_array_equal(particles.positions, XYZ[..., :2])


def test_arrays_may_declare_their_frames(tmp_path):
    np.savez(tmp_path / "x.npz", xy=np.c_[X, Y], frame=FRAME, box=[24, 24])
    np.save(tmp_path / "x.npy", np.rec.fromarrays([FRAME, Y, X], names="frame,y,x"))
    for name, box in (("x.npz", None), ("x.npy", 24)):
        np.testing.assert_array_equal(
            load_particles(tmp_path / name, box=box).positions, XYZ[..., :2]
        )


@pytest.mark.parametrize(
    "comment, box",
    [
        ("from lattice = fcc, origin = corner, pbc = yes, properties = none", 24),
        ("Lattice={24 0 0 0 24 0 0 0 24}", None),
        ("Lattice=[[24, 0, 0], [0, 24, 0], [0, 0, 24]]", None),
    ],
)
def test_xyz_comments(tmp_path, comment, box):
    content = "".join(table(["Ar"] * 80, *each.T, head=f"80\n{comment}\n") for each in XYZ)
    particles = load(tmp_path, content, box=box)
    np.testing.assert_array_equal(particles.positions, XYZ)
    assert particles.periodic is True


@pytest.mark.parametrize(
    "content, message",
    [
        (table(ID, X, Y, FRAME, head="id x y image\n"), "recur"),
        (table(X, Y, Z / 2), "columns="),
        (TRACKED.replace(f"{X[5]},", "nan,", 1), "row 6"),
    ],
    ids=range(3),
)
def test_doubtful_tables_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    "arrays, message",
    [
        ({"pos": XYZ / 24, "box": 24}, "fractions"),
        ({"pos": XYZ, "box": [-12, 12] * 3}, "no cell"),
        ({"pos": XYZ[0, :, None] + XYZ[1, :20] / 99, "box": 24}, "count particles"),
    ],
)
def test_doubtful_arrays_are_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "x.npz", **arrays)
    with pytest.raises(InputError, match=message):
        load_particles(tmp_path / "x.npz")


def test_too_many_particles_are_refused_from_the_header(tmp_path):
    with (tmp_path / "x.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 80, 3)}
        np.lib.format.write_array_header_1_0(stream, header)
        stream.write(XYZ.tobytes())
    with pytest.raises(InputError, match="limit"):
        ParticleFile(tmp_path / "x.npy", box=24).fingerprint()
    np.testing.assert_array_equal(
        load_particles(tmp_path / "x.npy", box=24, frames=":3").positions, XYZ
    )


@settings(max_examples=60)
@given(
    name=st.sampled_from(["trackpy", "gnuplot"]),
    at=st.integers(0, 3000),
    length=st.sampled_from([0, 1, 9, 10**4]),
    junk=st.text(',.-e"\n 9x', max_size=4),
)
def test_a_garbled_table_gives_frames_or_a_short_error(tmp_path_factory, name, at, length, junk):
    content = SPELLINGS[name]
    try:
        particles = load(
            tmp_path_factory.getbasetemp(), content[:at] + junk + content[at + length :]
        )
    except InputError as error:
        assert len(str(error)) < 500
    else:
        assert all(((each >= 0) & (each < 24)).all() for each in particles.positions)
