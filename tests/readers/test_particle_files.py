"""Every particle format gives the same frames, inside a box with a corner at the origin."""

import gzip
from pathlib import Path

import gsd.hoomd
import numpy as np
import pytest

from mice.errors import InputError
from mice.readers import ParticleFile, load_particles

DATA = Path(__file__).parents[3] / "shared" / "data"
BOX = np.array([10.0, 6.0])
ORIGIN = np.array([-5.0, 2.0])
FRAMES = [np.random.default_rng(n).random((n, 2)) * BOX for n in (30, 28, 31)]


def dump(columns="id type x y", bounds="pp pp pp", tilt="", frames=FRAMES, growth=0):
    lines = []
    for step, frame in enumerate(frames):
        count = len(frame)
        table = {"id": np.arange(count), "type": 1 + np.arange(count) % 2, "z": np.zeros(count)}
        for i, axis in enumerate("xy"):
            table[axis] = frame[:, i] + ORIGIN[i]
            table[f"{axis}s"] = frame[:, i] / BOX[i]
            table[f"{axis}u"] = table[axis] + BOX[i] * (np.arange(count) % 5 - 2)
        lines += ["ITEM: TIMESTEP", step, "ITEM: NUMBER OF ATOMS", count]
        lines += [f"ITEM: BOX BOUNDS {bounds}", f"-5 {5 + growth * step} {tilt}"]
        lines += [f"2 8 {tilt}", f"-0.5 0.5 {tilt}", f"ITEM: ATOMS {columns}"]
        lines += [" ".join(str(table[c][k]) for c in columns.split()) for k in range(count)]
    return "".join(f"{line}\n" for line in lines)


def xyz(comment, row="A {} {} 0"):
    return "".join(
        f"{len(frame)}\n{comment}\n" + "".join(row.format(*p) + "\n" for p in frame)
        for frame in FRAMES
    )


def load(tmp_path, content, **options):
    path = tmp_path / "frames"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_particles(path, **options)


def check(particles, frames=FRAMES):
    np.testing.assert_allclose(particles.box, BOX)
    for found, expected in zip(particles.positions, frames, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    "content",
    [
        dump(),
        dump("y z x type id"),
        dump("id type xs ys"),
        dump("type xu yu"),
        dump(bounds="xy xz yz pp pp pp", tilt="0.0"),
        dump().replace("\n", "\r\n"),
        gzip.compress(dump().encode()),
    ],
    ids=range(7),
)
def test_lammps(tmp_path, content):
    particles = load(tmp_path, content)
    check(particles)
    assert particles.periodic is True
    assert particles.species[0][:3].tolist() == [0, 1, 0]


@pytest.mark.parametrize("row", ["A {} {} 0", "Ar {} {}", "{} {}", "1 {} {}", "{} {} 0.5"])
def test_xyz(tmp_path, row):
    check(load(tmp_path, xyz("", row), box=[10, 6]))


def test_extended_xyz(tmp_path):
    comment = 'Lattice="10 0 0 0 6 0 0 0 1" Properties=id:I:1:pos:R:3:species:S:1 pbc="T F F"'
    particles = load(tmp_path, xyz(comment, "7 {} {} 0 Ar"))
    check(particles)
    assert particles.periodic == (True, False)


@pytest.mark.parametrize(
    ("columns", "row", "name"), [("atom_type:I:1", "2", "2"), ("atom_type:I:1:Z:I:1", "2 18", "Ar")]
)
def test_extended_xyz_knows_the_usual_names_and_prefers_elements(tmp_path, columns, row, name):
    comment = f'Lattice="10 0 0 0 6 0 0 0 1" Properties=pos:R:3:{columns}'
    assert load(tmp_path, xyz(comment, "{} {} 0 " + row)).names == (name,)


def test_a_lost_boundary_is_blamed_on_the_file_and_not_on_the_setting(tmp_path):
    path = tmp_path / "x.xyz"
    path.write_text('2\nLattice="9 0 0 0 9 0 0 0 9" pbc="T T"\nAr 1 2 3\nAr 4 5 7\n')
    with pytest.raises(InputError, match="file lacks the boundary"):
        load_particles(path)
    assert load_particles(path, periodic=True).periodic is True


def test_gsd(tmp_path):
    with gsd.hoomd.open(str(tmp_path / "x.gsd"), "w") as trajectory:
        for positions in FRAMES:
            frame = gsd.hoomd.Frame()
            frame.configuration.box = [*BOX, 0, 0, 0, 0]
            frame.particles.N = len(positions)
            frame.particles.position = np.c_[positions - BOX / 2, np.zeros(len(positions))]
            trajectory.append(frame)
    check(load_particles(tmp_path / "x.gsd"))


def test_arrays_and_folders(tmp_path):
    stack = np.stack([frame[:28] for frame in FRAMES])
    np.savez(tmp_path / "x.npz", positions=stack - BOX, velocities=stack, box=BOX)
    check(load_particles(tmp_path / "x.npz"), stack)
    for step, frame in zip((2, 10, 100), FRAMES, strict=True):
        np.save(tmp_path / f"step{step}.npy", frame)
    check(load_particles(tmp_path / "step*.npy", box="10x6"))


def test_three_dimensions_wrap_into_the_half_open_box(tmp_path):
    np.save(tmp_path / "x.npy", [[-1e-20, 4.0, 9.0], [1.0, 2.0, 3.0]])
    (positions,) = load_particles(tmp_path / "x.npy", box=4).positions
    assert positions.shape == (2, 3) and (positions >= 0).all() and (positions < 4).all()


def test_open_axes_are_not_wrapped(tmp_path):
    np.save(tmp_path / "x.npy", FRAMES[0] - BOX / 2)
    source = ParticleFile(tmp_path / "x.npy", box=[10, 6], periodic=False)
    particles = source.sample(0).data
    assert particles.periodic is False
    np.testing.assert_allclose(np.ptp(particles.positions[0] - FRAMES[0], axis=0), 0, atol=1e-12)
    assert len(source.fingerprint()) == 64


@pytest.mark.parametrize(
    "content, message",
    [
        (dump()[:300], "cut short"),
        (dump("id type x"), "needs x y"),
        (dump(frames=[FRAMES[0] * np.nan]), "NaN"),
        (xyz(""), "box="),
        ("x,y\n1,2\n", "box="),
        ("", "empty"),
        ("1000000000\n\nA 0 0\n", "limit"),
    ],
    ids=range(7),
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


@pytest.mark.skipif(not DATA.is_dir(), reason="the sample files are absent")
@pytest.mark.parametrize(
    "name, shape", [("dump_2D.atom", (5, 10000, 2)), ("IS.2DIPL.atom", (1, 800, 2))]
)
def test_other_peoples_files(name, shape):
    particles = load_particles(DATA / name)
    positions = np.array(particles.positions)
    assert positions.shape == shape
    assert (positions >= 0).all() and (positions < particles.box).all()
