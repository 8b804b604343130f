"""One trajectory, with two species and a changing, tilted cell, is the same in every format."""

import gzip
import tracemalloc
import warnings

import ase
import ase.io
import chemfiles
import gsd.hoomd
import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from readers.programs import write_by_chemfiles

from mice.errors import InputError
from mice.readers import ParticleFile, load_particles
from mice.readers.objects import as_particles

NAMES = ["Ar"] * 16 + ["Kr"] * 8
TYPES = np.repeat([0, 1], [16, 8])
MASSES = (39.948, 83.798)
CELLS = np.array([[[12 + i / 2, 0, 0], [3 - i, 11, 0], [-2, 1 + i / 4, 13 - i]] for i in range(4)])
FRACTIONS = np.random.default_rng(0).uniform(0.01, 0.99, (4, 24, 3))
POSITIONS = FRACTIONS @ CELLS
ALL = range(4)


def rows(*columns):
    return "".join(" ".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def dump(frames=ALL, atoms=slice(None), steps=None, head="", scaled=False, **columns):
    columns = columns or {"id": np.arange(1, 25), "type": TYPES + 1}
    text = head
    for i, step in zip(frames, steps or [100 * i for i in frames], strict=True):
        (a, _, _), (xy, b, _), (xz, yz, c) = CELLS[i]
        corners = np.array([0, xy, xz, xy + xz]) - 5
        where = FRACTIONS[i] if scaled else POSITIONS[i] - 5 + CELLS[i, 1] * (TYPES[:, None] - 1)
        table = [np.array(each)[atoms] for each in (*columns.values(), *where.round(6).T)]
        text += f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(table[0])}\n"
        text += f"ITEM: BOX BOUNDS xy xz yz pp pp pp\n{corners.min()} {corners.max() + a} {xy}\n"
        text += f"{min(0, yz) - 5} {max(0, yz) + b - 5} {xz}\n-5 {c - 5} {yz}\n"
        text += f"ITEM: ATOMS {' '.join(columns)} {'xs ys zs' if scaled else 'x y z'}\n"
        text += rows(*table)
    return text


def images():
    return [ase.Atoms(NAMES, POSITIONS[i], cell=CELLS[i], pbc=True) for i in ALL]


def by_chemfiles(path, frames=ALL):
    write_by_chemfiles(path, NAMES, POSITIONS, CELLS, frames)


def hoomd_box(cell):
    return [*np.diag(cell), cell[1, 0] / cell[1, 1], *cell[2, :2] / cell[2, 2]]


def by_gsd(path):
    with gsd.hoomd.open(str(path), "w") as trajectory:
        for i in ALL:
            frame = gsd.hoomd.Frame()
            frame.configuration.box, frame.configuration.step = hoomd_box(CELLS[i]), i
            frame.particles.N, frame.particles.types = 24, ["Ar", "Kr"]
            frame.particles.typeid, frame.particles.mass = TYPES, np.take(MASSES, TYPES)
            frame.particles.position = POSITIONS[i] - CELLS[i].sum(0) / 2
            trajectory.append(frame)


def by_hoomd_arrays(path):
    centred = POSITIONS - CELLS.sum(1, keepdims=True) / 2
    np.savez(path, pos=centred, box=[*map(hoomd_box, CELLS)], types=["A", "B"], typeid=TYPES)


def by_h5md(path):
    with h5py.File(path, "w") as file:
        group = file.create_group("particles/all")
        group["position/value"], group["velocity/value"] = POSITIONS, FRACTIONS
        group["box/edges/value"], group["species"] = CELLS, TYPES
        group["position/value"].attrs["unit"] = "Angstrom"


def by_cp2k(path):
    comments = [f" i = {5 * i:8d}, time = {2.5 * i:12.3f}, E = -1.5" for i in ALL]
    path.write_text("".join(f"24\n{comments[i]}\n" + rows(NAMES, *POSITIONS[i].T) for i in ALL))
    table = rows(range(20), range(20), *CELLS.repeat(5, 0).reshape(20, 9).T, [1.0] * 20)
    path.with_name("run-1.cell").write_text("#   Step   Time [fs]   Ax [Angstrom]\n" + table)


def by_vasp(path):
    path.write_text(
        "".join(
            f"melt\n 2.0\n{rows(*CELLS[i].T / 2)} Ar Kr\n 16 8\nDirect configuration= {i + 1}\n"
            + rows(*FRACTIONS[i].round(8).T)
            for i in ALL
        )
    )


# The writer, the precision in Å, and whether the file fixes names, masses and the unit of length.
FORMATS = {
    "run.dump": (lambda path: path.write_text(dump()), 1e-5, ""),
    "scaled.dump": (lambda path: path.write_text(dump(scaled=True)), 1e-4, ""),
    "labels.dump": (lambda path: path.write_text(dump(typelabel=NAMES)), 1e-5, "n"),
    "metal.dump": (
        lambda path: path.write_text(dump(head="ITEM: UNITS\nmetal\n", type=TYPES, element=NAMES)),
        1e-5,
        "nmu",
    ),
    "run.extxyz": (lambda path: ase.io.write(path, images()), 1e-6, "nmu"),
    "run.traj": (lambda path: ase.io.write(path, images()), 1e-9, "nmu"),
    "XDATCAR": (by_vasp, 1e-6, "nmu"),
    "run-pos-1.xyz": (by_cp2k, 1e-9, "nmu"),
    "run.gsd": (by_gsd, 1e-5, "nm"),
    "hoomd.npz": (by_hoomd_arrays, 1e-9, ""),
    "run.npz": (
        lambda path: np.savez(path, positions=POSITIONS, cell=CELLS, species=NAMES),
        1e-9,
        "n",
    ),
    "run.h5": (by_h5md, 1e-9, "u"),
    "run.gro": (by_chemfiles, 6e-3, "nmu"),
    "run.pdb": (by_chemfiles, 3e-3, "nmu"),
    "run.xtc": (by_chemfiles, 6e-3, "nmu"),
    "run.trr": (by_chemfiles, 1e-5, "nmu"),
    "run.dcd": (by_chemfiles, 1e-5, "nmu"),
    "run.nc": (by_chemfiles, 1e-5, "nmu"),
}
NAMELESS = ["run.xtc", "run.trr", "run.dcd", "run.nc"]
TEXT = ["run.dump", "run.extxyz", "XDATCAR", "run-pos-1.xyz", "run.gro", "run.pdb"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    for name, (writer, _, _) in FORMATS.items():
        writer(folder / name)
    return folder


def load(folder, name, **options):
    topology = folder / "run.gro" if name in NAMELESS else None
    return load_particles(folder / name, topology=topology, **options)


def rewritten(folder, name, content, **options):
    """Read other content under the same name, with the same files beside it."""
    (other := folder / "other").mkdir(exist_ok=True)
    for side in ("run-1.cell", "run.gro"):
        (other / side).write_bytes((folder / side).read_bytes())
    (other / name).write_bytes(content)
    return load(other, name, **options)


def check(particles, frames=ALL, atoms=slice(None), precision=6e-3):
    frames = list(frames)
    np.testing.assert_allclose(particles.cells, CELLS[frames], atol=precision)
    np.testing.assert_allclose(particles.positions, POSITIONS[frames][:, atoms], atol=precision)
    assert (np.array(particles.species) == TYPES[atoms] - TYPES[atoms].min()).all()


def write(path, text):
    path.write_text(text)
    return path


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_frames(folder, name):
    _, precision, fixed = FORMATS[name]
    particles = load(folder, name)
    check(particles, precision=precision)
    assert particles.box.shape == (4, 3, 3)
    assert [note.code for note in particles.notes] == ["units"] * (name == "run.extxyz")
    assert (particles.names == ("Ar", "Kr")) == ("n" in fixed)
    assert particles.masses == (pytest.approx(MASSES, rel=1e-4) if "m" in fixed else None)
    assert particles.length_unit == (1e-10 if "u" in fixed else None)
    check(load(folder, name, frames="1::2", select=particles.names[1]), [1, 3], slice(16, None))
    check(load(folder, name, frames="-2:"), [2, 3])


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "blank lines": lambda text: ("\n" + text.replace("5\n", "5\n\n") + "\n\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", TEXT)
def test_text_saved_another_way(folder, name, way):
    check(rewritten(folder, name, SAVED[way]((folder / name).read_text())))


@pytest.mark.parametrize("name", TEXT)
def test_tabs_part_the_fields_unless_the_columns_are_fixed(folder, name):
    content = "\n".join("\t".join(line.split()) for line in (folder / name).read_text().split("\n"))
    if name in ("run.gro", "run.pdb"):
        with pytest.raises(InputError, match="fixed columns"):
            rewritten(folder, name, content.encode())
    else:
        check(rewritten(folder, name, content.encode()))


@pytest.mark.parametrize("name", [*TEXT, *NAMELESS, "run.traj"])
def test_a_last_frame_cut_short_is_dropped(folder, name):
    content = (folder / name).read_bytes()
    particles = rewritten(folder, name, content[: -len(content) // 20 - 60 * (name == "run.traj")])
    check(particles, range(3))
    assert "cut short" in particles.notes[0]


@pytest.mark.parametrize("name", TEXT)
@settings(max_examples=40)
@given(share=st.floats(0, 1))
def test_a_file_cut_anywhere_gives_whole_frames_or_a_short_error(folder, name, share):
    content = (folder / name).read_bytes()
    kept = content[: int(share * len(content))]
    try:
        particles = rewritten(folder, name, kept)
    except InputError as error:
        assert len(kept) < 0.3 * len(content) and len(str(error)) < 400
    else:
        check(particles, range(len(particles)))
        assert len(particles) >= int(4 * share - 0.1)


JUNK = [b"", b"\n", b" ", b"-", b"nan", b"1e999", b"99999999999", b"\0", b"\xff", b'"', b"=", b"x"]


@pytest.mark.parametrize("name", TEXT)
@settings(max_examples=60)
@given(seed=st.integers(0, 10**6))
def test_a_garbled_file_gives_frames_or_a_short_error(folder, name, seed):
    content, random = bytearray((folder / name).read_bytes()), np.random.default_rng(seed)
    for _ in range(random.integers(1, 4)):
        at = random.integers(random.choice([200, len(content)]))
        content[at : at + random.choice([0, 1, 3, 40])] = JUNK[random.integers(len(JUNK))]
    try:
        particles = rewritten(folder, name, bytes(content))
    except InputError as error:
        assert len(str(error)) < 500
    else:
        assert all(np.isfinite(each).all() for each in (*particles.positions, particles.box))


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("layout", ["dump.{step}.{rank}", "dump.{rank}.{step}", "dump.{rank}"])
def test_a_dump_split_by_processor_is_joined(tmp_path, layout, named):
    positions = np.random.default_rng(0).random((3, 200, 3)) * 10
    for step, frame in enumerate(positions):
        for rank in range(2):
            mine = np.flatnonzero(frame[:, 0] // 5 == rank)
            with (tmp_path / layout.format(step=100 * step, rank=rank)).open("a") as file:
                file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(mine)}\n")
                file.write("ITEM: BOX BOUNDS pp pp pp\n" + "0 10\n" * 3)
                file.write(f"ITEM: ATOMS {'id' if named else 'q'} x y z\n")
                file.write(rows(mine, *frame[mine].T))
    found = np.array(load_particles(tmp_path).positions)
    np.testing.assert_array_equal(np.sort(found, axis=1), np.sort(positions, axis=1))
    if "step" in layout:
        write(tmp_path / layout.format(step=200, rank=1), "ITEM: TIMESTEP\n2\n")
        assert len(load_particles(tmp_path)) == 2
        (tmp_path / layout.format(step=100, rank=1)).unlink()
        with pytest.raises(InputError, match="missing"):
            load_particles(tmp_path)


def test_runs_from_one_start_are_no_parts_of_one(tmp_path):
    for index, frames in enumerate(([0, 1], [0, 2])):
        write(tmp_path / f"run{index}.dump", dump(frames, type=TYPES))
    check(load_particles(tmp_path), [0, 1, 0, 2])


def test_a_dump_that_ends_in_zeros(tmp_path):
    check(load_particles(write(tmp_path / "x", dump()[:-200] + "\0" * 99)), range(3))


@pytest.mark.parametrize(
    "first, second, steps, frames",
    [
        ([0, 1], [1, 2, 3], None, ALL),
        ([0, 1, 2], [1, 2, 3], None, ALL),
        ([0, 1, 2], [2, 3, 0], [0, 100, 200], [0, 1, 2, 3, 0]),
        ([0, 1], [2, 3], [0, 100], ALL),
    ],
    ids=["restart", "from a checkpoint", "clock reset", "independent runs"],
)
def test_a_restart_repeats_no_frame(tmp_path, first, second, steps, frames):
    texts = dump(first), dump(second, steps=steps)
    for index, text in enumerate(texts):
        write(tmp_path / f"part{index}.dump", text)
    for path in (tmp_path / "part*", write(tmp_path / "both", "".join(texts))):
        particles = load_particles(path)
        check(particles, frames)
        assert len(particles.notes) == (len(frames) < len(first + second))
        check(load_particles(path, frames="1::2"), frames[1::2])


@pytest.mark.parametrize("name", ["x.xtc", "x.dcd", "x.pdb"])
def test_a_repeated_frame_is_dropped_in_other_formats(folder, tmp_path, name):
    by_chemfiles(tmp_path / name, [0, 1, 1, 2, 3])
    check(load_particles(tmp_path / name, topology=folder / "run.gro"))


@pytest.mark.parametrize("name", ["long.dump", "long.npy"])
def test_frames_that_are_skipped_are_not_held(tmp_path, name):
    positions = np.random.default_rng(0).random((2000, 3)).round(4)
    frame = "ITEM: TIMESTEP\n{}\nITEM: NUMBER OF ATOMS\n2000\nITEM: BOX BOUNDS\n" + "0 1\n" * 3
    frame += "ITEM: ATOMS x y z\n" + rows(*positions.T)
    write(tmp_path / "long.dump", "".join(map(frame.format, range(300))))
    np.save(tmp_path / "long.npy", np.broadcast_to(positions, (300, 2000, 3)))
    tracemalloc.start()
    particles = load_particles(tmp_path / name, box=1, frames="::300")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(particles) == 1 and peak < (tmp_path / name).stat().st_size / 4


def test_molecules_are_those_that_the_file_declares(tmp_path):
    def molecules(mol, **options):
        path = write(tmp_path / "x", dump(id=np.arange(24), mol=mol, type=TYPES))
        return load_particles(path, **options).molecules

    assert molecules([0] * 24) is molecules([1] * 24) is molecules(TYPES + 1) is None
    mol = [*np.arange(16) // 2 + 1, *[0] * 8]
    assert len(set(molecules(mol)[0])) == 16
    assert molecules(mol, select=0)[0].tolist() == mol[:16]
    assert load_particles(tmp_path / "x", select=1).ids[3].tolist() == list(range(16, 24))


def water(path):
    with chemfiles.Trajectory(str(path), "w") as trajectory:
        frame = chemfiles.Frame()
        frame.cell = chemfiles.UnitCell([20, 20, 20])
        for molecule in range(8):
            residue = chemfiles.Residue("SOL", molecule + 1)
            for atom, name in enumerate(["OW", "HW1", "CA"]):
                frame.add_atom(chemfiles.Atom(name), POSITIONS[0, 3 * molecule + atom])
                residue.atoms.append(3 * molecule + atom)
            frame.add_residue(residue)
        trajectory.write(frame)
    return path


def test_a_topology_gives_names_and_residues(folder, tmp_path):
    topology = water(tmp_path / "water.gro")
    whole = load_particles(folder / "run.xtc", topology=topology, select="SOL")
    assert whole.molecules[2].tolist() == (np.arange(24) // 3).tolist()
    carbons = load_particles(folder / "run.xtc", topology=topology, select="CA")
    np.testing.assert_allclose(carbons.positions, POSITIONS[:, 2::3], atol=0.01)
    assert carbons.masses is None and len(set(carbons.molecules[0])) == 8


def test_other_topologies(folder, tmp_path):
    shuffled = write(tmp_path / "x.dump", dump(atoms=np.arange(24)[::-1]))
    head = "data\n\n24 atoms\n2 atom types\n\n0 20 xlo xhi\n0 20 ylo yhi\n0 20 zlo zhi\n\n"
    atoms = rows(range(1, 25), TYPES + 1, *POSITIONS[0].T)
    data = write(tmp_path / "x.data", f"{head}Masses\n\n1 40\n2 84\n\nAtoms # atomic\n\n{atoms}")
    lines = [
        f"{i + 1:8d} GAS  {i + 1:<4d} {n:<4} {n:<4} {n:<4} {0:10.6f} {40 + 44 * t:13.4f} {0:11d}\n"
        for i, (n, t) in enumerate(zip(NAMES, TYPES, strict=True))
    ]
    psf = "PSF\n\n       1 !NTITLE\n REMARKS\n\n      24 !NATOM\n{}\n       0 !NBOND: bonds\n\n"
    for topology in (shuffled, data, write(tmp_path / "x.psf", psf.format("".join(lines)))):
        particles = load_particles(folder / "run.dcd", topology=topology)
        check(particles)
        assert particles.masses == (None if topology == shuffled else (40, 84))


def test_rigid_bonds_are_left_to_the_estimator(tmp_path):
    random, frames = np.random.default_rng(0), 10
    centres, bonds = random.random((frames, 60, 3)) * 20, random.normal(size=(frames, 60, 3))
    bonds /= np.linalg.norm(bonds, axis=-1, keepdims=True)
    path, types = tmp_path / "x.npz", np.repeat([1, 2], 60)
    np.savez(path, pos=np.concatenate([centres, centres + bonds], 1), types=types, box=20)
    assert np.shape(load_particles(path).positions) == (frames, 120, 3)
    np.testing.assert_allclose(load_particles(path, select=1).positions, centres)


def test_masses_and_the_unit_of_length_may_be_given(folder):
    def read(name, **settings):
        particles = ParticleFile(folder / name, **settings).sample(0).data
        return particles.masses, particles.length_unit

    assert read("run.extxyz", length_unit="nm") == (MASSES, 1e-9)
    assert read("run.dump", length_unit=3.4e-10) == (None, 3.4e-10)
    assert read("run.dump", masses=4) == ((4, 4), None)
    assert read("run.dump", masses=[4, 5]) == read("run.dump", masses={2: 5, "1": 4})
    assert read("run.gro", masses={"Kr": 86}) == ((MASSES[0], 86), 1e-10)
    for wrong in ({"masses": [4]}, {"masses": {"Xe": 1}}, {"masses": 0}, {"length_unit": "ft"}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            read("run.gro", **wrong)


def test_the_fingerprint_covers_the_files_beside(folder, tmp_path):
    by_cp2k(tmp_path / "run-pos-1.xyz")
    sources = [
        ParticleFile(tmp_path / "run-pos-1.xyz"),
        ParticleFile(folder / "run.xtc", topology=write(tmp_path / "x.dump", dump())),
        ParticleFile(tmp_path / "run-pos-1.xyz", box=12),
    ]
    before = [source.fingerprint() for source in sources]
    for name in ("run-1.cell", "x.dump"):
        write(tmp_path / name, (tmp_path / name).read_text() + "\n")
    assert [s.fingerprint() in before for s in sources] == [False, False, True]


def test_one_cell_may_serve_every_frame(tmp_path):
    atoms = [ase.Atoms(NAMES, each @ CELLS[0], cell=CELLS[0], pbc=True) for each in FRACTIONS]
    ase.io.write(tmp_path / "XDATCAR", atoms)
    ase.io.write(tmp_path / "x.pdb", atoms)
    first, rest = (tmp_path / "x.pdb").read_text().split("\n", 1)
    write(tmp_path / "x.pdb", first + "\n" + rest.replace(first + "\n", ""))
    np.save(tmp_path / "x.npy", FRACTIONS @ CELLS[0])
    for name, box in (("XDATCAR", None), ("x.pdb", None), ("x.npy", CELLS[0])):
        particles = load_particles(tmp_path / name, box=box)
        np.testing.assert_allclose(particles.box, CELLS[[0] * 4], atol=3e-3)
        np.testing.assert_allclose(particles.positions, FRACTIONS @ CELLS[0], atol=3e-3)


def test_objects_of_ase_and_mdanalysis(folder):
    check(particles := as_particles(images()), precision=1e-9)
    assert (particles.names, particles.masses) == (("Ar", "Kr"), MASSES)
    assert as_particles(ase.io.read(folder / "run.dump", ":", "lammps-dump-text")).masses is None
    assert all(as_particles(each) is None for each in (POSITIONS, [*POSITIONS], [], "x", particles))
    with warnings.catch_warnings(action="ignore"):
        library = pytest.importorskip("MDAnalysis")
        universe = library.Universe(folder / "run.gro", folder / "run.trr")
    universe.trajectory[2]
    check(particles := as_particles(universe))
    assert (particles.masses, particles.length_unit) == (MASSES, 1e-10)
    check(as_particles(universe.select_atoms("name Kr")), atoms=slice(16, None))
    assert universe.trajectory.frame == 2


def test_frames_that_hold_only_velocities_are_passed_over(folder, tmp_path):
    formats = pytest.importorskip("MDAnalysis.lib.formats.libmdaxdr")
    with formats.TRRFile(str(tmp_path / "x.trr"), "w") as file:
        for i in ALL:
            positions = None if i % 2 else POSITIONS[i] / 10
            file.write(positions, FRACTIONS[i], None, CELLS[i] / 10, i, i, 0, 24)
    check(load_particles(tmp_path / "x.trr", topology=folder / "run.gro"), [0, 2])


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("run.xtc", {"select": "Ar"}, "topology="),
        ("run.gro", {"select": "Xe"}, "Xe.*Ar.*Kr"),
        ("run.gro", {"frames": 2}, "not a slice"),
        ("run.gro", {"frames": "::0"}, "not a slice"),
        ("run.gro", {"frames": "9:"}, "none of the 4"),
        ("run.gro", {"box": 12}, "changes between frames"),
        ("run.gro", {"topology": "nowhere"}, "names no file"),
        ("run.gro", {"columns": "x y"}, "no plain table"),
    ],
)
def test_settings_that_do_not_fit(folder, name, options, message):
    with pytest.raises(InputError, match=message):
        load_particles(folder / name, **options)


def test_files_named_for_ensembles_are_not_pooled_quietly(tmp_path):
    for name in ("T300", "T400", "rho_0.8", "rho_0.9"):
        write(tmp_path / f"{name}.dump", dump())
    with pytest.raises(InputError, match="T = 300, 400"):
        load_particles(tmp_path / "T*")
    assert "0.8, 0.9" in ParticleFile(tmp_path / "rho*").sample(0).warnings[0]
