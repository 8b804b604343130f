"""A run is read as it lies on the disk, with its units, masses, forces and energies."""

import gzip
import tracemalloc
import warnings
from pathlib import Path

import ase.io
import gsd.hoomd
import h5py
import numpy as np
import pytest
from readers import programs
from readers.programs import (
    ALL,
    CELLS,
    ENERGIES,
    FORCES,
    FRACTIONS,
    NAMES,
    POSITIONS,
    PROGRAMS,
    TYPES,
    rows,
)

from mice.errors import InputError
from mice.readers import ParticleFile, load_particles
from mice.readers.objects import as_particles

DATA = Path(__file__).parents[3] / "shared" / "data"
TEXT = ["OUTCAR", "vasprun", "HISTORY", "pw.x", "cp.x", "i-PI", "CP2K"]


def check(found, holds="nfe", precision=1e-6, frames=ALL):
    frames = list(frames)
    np.testing.assert_allclose(found.positions, POSITIONS[frames], atol=precision)
    np.testing.assert_allclose(found.cells, CELLS[frames], atol=precision)
    assert (found.forces is not None, found.energies is not None) == ("f" in holds, "e" in holds)
    if "f" in holds:
        np.testing.assert_allclose(found.forces, FORCES[frames], atol=2e-6)
    if "e" in holds:
        np.testing.assert_allclose(found.energies, ENERGIES[frames], rtol=1e-7)
    if "n" in holds:
        assert found.names == ("Ar", "Kr") and (np.array(found.species) == TYPES).all()
        assert found.masses == pytest.approx((39.948, 83.798), rel=1e-4)


def codes(found):
    return {note.code for note in found.notes}


def write(path, text):
    path.write_text(text)
    return path


@pytest.mark.parametrize("name", PROGRAMS)
def test_every_program_gives_the_same_run(tmp_path, name):
    writer, precision, holds = PROGRAMS[name]
    writer(tmp_path)
    options = {"energies": "c_pe"} if name == "dump" else {}
    check(found := load_particles(tmp_path, **options), holds, precision)
    assert not [note for note in found.notes if note.severity == "warning"]
    if name not in ("npz", "GSD"):
        assert found.length_unit == 1e-10
        assert found.energy_unit == (1.602176634e-19 if "f" in holds else None)
    found = load_particles(tmp_path, frames="3::4", forces=False, energies=False)
    check(found, holds.strip("fe"), precision, [3, 7, 11])


def test_ase_pairs_the_positions_and_forces_of_pw_alike(tmp_path):
    atoms = ase.io.read(programs.pw(tmp_path), 5, "espresso-out")
    np.testing.assert_allclose(atoms.positions, POSITIONS[5], atol=1e-5)
    np.testing.assert_allclose(atoms.get_forces(), FORCES[5], atol=1e-5)


@pytest.mark.skipif(not DATA.is_dir(), reason="the sample files are absent")
def test_real_output_of_vasp():
    text, xml = (load_particles(DATA / name) for name in ("OUTCAR.xz", "vasprun.xml.xz"))
    assert len(text) == 10 and text.energies[-1] == xml.energies[-1] == -28.39848822
    np.testing.assert_allclose(text.positions, xml.positions, atol=1e-5)
    np.testing.assert_allclose(text.forces, xml.forces, atol=1e-6)


@pytest.mark.parametrize("name", TEXT)
def test_a_run_that_was_stopped_or_saved_another_way(tmp_path, name):
    content = (path := PROGRAMS[name][0](tmp_path)).read_bytes()
    path.write_bytes(content[: int(0.95 * len(content))])
    check(found := load_particles(path), frames=range(11))
    assert "cut" in codes(found)
    path.write_bytes(gzip.compress(content.replace(b"\n", b" \r\n")))
    check(load_particles(path))


@pytest.mark.parametrize("name", ["OUTCAR", "vasprun", "HISTORY", "pw.x", "cp.x", "i-PI"])
def test_a_slice_holds_little_of_a_long_text(tmp_path, name):
    path = PROGRAMS[name][0](tmp_path)
    text = path.read_text().removesuffix("</modeling>\n")
    start = {"OUTCAR": "  free en", "vasprun": "<calc", "HISTORY": "timest", "pw.x": "\n!"}
    body = text[text.index(start.get(name, "")) :]
    path.write_text(text + body * (repeats := 2_000_000 // len(body)))
    tracemalloc.start()
    found = load_particles(
        path, frames=f"::{12 * repeats}", box=CELLS[0] if name == "cp.x" else None
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(found) == 2 and peak < path.stat().st_size / 2


def test_a_folder_gives_its_best_trajectory_and_says_which(tmp_path):
    programs.xdatcar(tmp_path), programs.outcar(tmp_path), write(tmp_path / "INCAR", "NSW = 12\n")
    ase.io.write(tmp_path / "POSCAR", programs.images()[0])
    check(found := load_particles(tmp_path))
    assert "Read OUTCAR, and not XDATCAR" in found.notes[0]

    (gromacs := tmp_path / "gromacs").mkdir()
    for name in ("md.xtc", "md.gro", "em.trr"):
        programs.by_chemfiles(name)(gromacs)
    check(found := load_particles(gromacs), "n", 6e-3)
    assert "Read md.xtc, with md.gro" in found.notes[0]
    programs.by_chemfiles("nvt.xtc")(gromacs)
    with pytest.raises(InputError, match=r"several trajectories: md\.xtc, nvt\.xtc"):
        load_particles(gromacs)


def test_the_files_beside_cp2ks_positions(tmp_path):
    path = programs.cp2k(tmp_path)
    check(load_particles(tmp_path / "*"))
    with pytest.raises(InputError, match="forces"):
        load_particles(tmp_path / "run-frc-1.xyz", box=16)
    before = ParticleFile(tmp_path).fingerprint()
    forces = (tmp_path / "run-frc-1.xyz").read_text()
    write(tmp_path / "run-frc-1.xyz", forces[:-500])
    check(load_particles(path), frames=range(11))
    assert ParticleFile(tmp_path).fingerprint() != before

    (tmp_path / "run-1.cell").unlink()
    write(tmp_path / "md.inp", "&CELL\n  ABC [angstrom] 20 20 21 # Å\n&END CELL\nENSEMBLE NVT\n")
    assert load_particles(path).box.tolist() == [20, 20, 21]
    write(tmp_path / "md.inp", "&CELL\n  ABC 20 20 21\n&END CELL\nENSEMBLE NPT_I\n")
    with pytest.raises(InputError, match="box="):
        load_particles(path)


def test_forces_follow_their_steps_through_a_restart(tmp_path):
    programs.cp2k(tmp_path)
    for path in tmp_path.glob("*.xyz"):
        lines = path.read_text().splitlines(keepends=True)
        write(path, "".join(lines[: 66 * 8] + lines[66 * 5 :]))
    check(load_particles(tmp_path))


@pytest.mark.parametrize("force, energy", [("force", "Energy"), ("REF_forces", "REF_energy")])
def test_spellings_in_extended_xyz(tmp_path, force, energy):
    def frame(i):
        keys = (
            f'Lattice="{rows(CELLS[i].ravel()[None]).strip()}" ref-lattice="30 0 0 0 30 0 0 0 30"'
        )
        keys += f" Properties=Z:I:1:pos:R:3:{force}:R:3 kinetic-energy=3 {energy}={ENERGIES[i]}"
        return f"64\n{keys}\n{rows(18 + 18 * TYPES, POSITIONS[i], FORCES[i])}"

    check(found := load_particles(programs.save(tmp_path / "x.xyz", frame)))
    assert "Å and eV" in found.notes[0]
    found = load_particles(tmp_path / "x.xyz", length_unit="nm", periodic=False, masses=[1, 2])
    assert (found.length_unit, found.energy_unit) == (1e-9, None)
    assert (found.periodic, found.masses) == (False, (1, 2))
    found = load_particles(tmp_path / "x.xyz", energy_unit="kcal/mol")
    np.testing.assert_allclose(found.energies, ENERGIES * programs.KCAL, rtol=1e-6)


def test_forces_and_energies_that_cannot_be_used(tmp_path):
    path = programs.dump(tmp_path)
    found = load_particles(path)
    assert found.energies is None and "energies=c_pe" in found.notes[0]
    found = load_particles(path, energies="c_pe", select="Kr")
    assert found.energies is None and "all the particles" in " ".join(found.notes)
    np.testing.assert_allclose(found.forces, FORCES[:, 48:], atol=1e-6)
    with pytest.raises(InputError, match=r"energies=c_u .* c_pe"):
        load_particles(path, energies="c_u")
    with pytest.raises(InputError, match="have forces"):
        load_particles(programs.xdatcar(tmp_path), forces="f")

    arrays = {"pos": POSITIONS, "cell": CELLS, "push": FORCES[:5], "forces": FORCES.copy()}
    arrays["forces"][7, 3, 1] = np.nan
    np.savez(tmp_path / "x.npz", **arrays)
    with pytest.raises(InputError, match=r"Frame 7 .* NaN .* forces=false"):
        load_particles(tmp_path / "x.npz")
    with pytest.raises(InputError, match=r"shape \(5, 64, 3\)"):
        load_particles(tmp_path / "x.npz", forces="push")


def test_objects_bring_their_forces_and_units(tmp_path):
    check(as_particles(programs.images()))
    with warnings.catch_warnings(action="ignore"):
        library = pytest.importorskip("MDAnalysis")
        files = programs.by_chemfiles("run.gro")(tmp_path), programs.trr(tmp_path)
        for convert in (True, False):
            check(as_particles(library.Universe(*files, convert_units=convert)), "nf", 1e-5)
        found = as_particles(library.Universe(files[0], convert_units=False))
    np.testing.assert_allclose(
        found.positions[0] * found.length_unit * 1e10, POSITIONS[0], atol=0.01
    )


def test_h5mds_open_boundaries_and_numbered_species(tmp_path):
    with h5py.File(path := programs.h5md(tmp_path), "r+") as file:
        file["particles/all/box"].attrs["boundary"] = ["periodic", "periodic", "none"]
        file["particles/all/mass"][:] = 72
        found = load_particles(path)
    assert (found.periodic, found.names) == ((True, True, False), ("18", "36"))


def test_symbols_in_an_attribute_of_netcdf(tmp_path):
    from scipy.io import netcdf_file

    with netcdf_file(path := programs.by_chemfiles("run.nc")(tmp_path), "a") as file:
        file.symbols = " ".join(NAMES)
    check(load_particles(path), "n", 1e-5)


UNKNOWN = {
    "run.xyz": "64\n" + rows(range(1, 65), NAMES, POSITIONS[0], TYPES + 1),
    "MD_dump": "MDSTEP:  0\nLATTICE_CONSTANT: 1.0\nLATTICE_VECTORS\n" + rows(CELLS[0]),
    "MOVEMENT": " 64 atoms,Iteration (fs) = 1.0\n Lattice vector\n" + rows(CELLS[0]),
    "own.txt": f"step 1\ncell\n{rows(CELLS[0])}atoms\n{rows(NAMES, POSITIONS[0], FORCES[0])}",
}


@pytest.mark.parametrize("name", UNKNOWN)
def test_an_unknown_format_is_not_called_damaged(tmp_path, name):
    with pytest.raises(InputError, match=r"unknown.*ase\.io\.read") as caught:
        load_particles(write(tmp_path / name, 3 * UNKNOWN[name]), box=16)
    words = str(caught.value).removeprefix(str(tmp_path)).lower()
    assert not any(word in words for word in ("damage", "corrupt", "ragged", "repair"))


@pytest.mark.parametrize(
    "labels, style, types",
    [
        ("Atom Type Labels\n\n1 Ar\n2 Kr\n\n", "atomic", NAMES),
        ("", "atomic/kk", TYPES + 1),
    ],
)
def test_lammps_data_as_a_topology(tmp_path, labels, style, types):
    atoms = rows(3 * np.arange(64)[::-1] + 5, types[::-1], POSITIONS[0, ::-1])
    text = "data\n\n64 atoms\n2 atom types\n\n0 20 xlo xhi\n0 20 ylo yhi\n0 20 zlo zhi\n\n"
    text += f"{labels}Masses\n\n1 1.0\n2 16.0 # O\n\nAtoms # {style}\n\n{atoms}"
    topology = write(tmp_path / "x.data", text + "\nBonds\n\n1 1 5 11\n")
    found = load_particles(programs.trr(tmp_path), topology=topology)
    check(found, "f", 1e-5)
    assert found.names == (("Ar", "Kr") if labels else ("1", "2")) and found.masses == (1, 16)
    assert (found.species[0] == TYPES).all() and found.molecules[0][:4].tolist().count(
        found.molecules[0][0]
    ) == 2


def gro(path, names, residues, title="water", decimals=3):
    count = len(names) * len(residues)
    atoms = [(k + 1, r, name) for k, r in enumerate(residues) for name in names]
    spelt = 3 * f"{{:{decimals + 5}.{decimals}f}}"
    lines = [
        f"{number:5}{residue:<5}{name:>5}{k + 1:5}{spelt.format(*POSITIONS[0, k] / 10)}\n"
        for k, (number, residue, name) in enumerate(atoms)
    ]
    return write(path, f"{title}\n{count}\n{''.join(lines)} 2.5 2.5 2.5\n")


@pytest.mark.parametrize("title, decimals", [("300", 3), ("", 5), ("t= 1.0", 6)])
def test_water_with_a_massless_site(tmp_path, title, decimals):
    path = gro(tmp_path / "x.gro", ["OW", "HW1", "HW2", "MW"], 16 * ["SOL"], title, decimals)
    found = load_particles(path)
    np.testing.assert_allclose(found.positions[0], POSITIONS[0] % 25, atol=10.0 ** (1 - decimals))
    assert (found.names, found.masses) == (("HW", "MW", "OW"), (1.008, 0, 15.999))
    assert found.molecules[0].tolist() == (np.arange(64) // 4).tolist()
    assert "partial_molecules" in codes(load_particles(path, select="OW"))
    assert "partial_molecules" not in codes(load_particles(path, select=["OW", "HW"]))


def test_a_part_of_molecules_that_the_file_does_not_name(tmp_path):
    bonds = FORCES / np.linalg.norm(FORCES, axis=-1, keepdims=True)
    for length, expected in ((1, True), (3, False)):
        positions = np.concatenate([POSITIONS, POSITIONS + length * bonds], axis=1)
        np.savez(tmp_path / "x.npz", pos=positions, cell=CELLS, types=np.repeat([1, 2], 64))
        found = load_particles(tmp_path / "x.npz", select=1)
        assert ("partial_molecules" in codes(found)) == expected


def test_a_name_is_an_element_only_where_that_is_certain(tmp_path):
    assert load_particles(gro(tmp_path / "x.gro", ["W"], 64 * ["W"])).masses is None
    assert load_particles(gro(tmp_path / "x.gro", ["AR"], 64 * ["AR"])).masses == (39.948,)
    text = programs.dump(tmp_path).read_text().replace("Ar", "C").replace("Kr", "C")
    assert load_particles(write(tmp_path / "x", text)).masses == (12.011, 12.011)


@pytest.mark.parametrize("mode, after", [("D", " Ar 1"), ("Selective\ncart", " T T F"), ("k", "")])
def test_spellings_of_a_poscar(tmp_path, mode, after):
    where = FRACTIONS[0] if mode == "D" else POSITIONS[0] / 2
    text = f"64\n2.0\n{rows(CELLS[0] / 2)}Ar_pv Kr/1a2b\n48 16\n{mode}\n{rows(where, 64 * [after])}"
    check(load_particles(write(tmp_path / "POSCAR", text)), "n", frames=[0])


@pytest.mark.parametrize("column, code", [("radius", "radii"), ("quatw", "orientations")])
def test_what_the_entropy_leaves_out_is_a_warning(tmp_path, column, code):
    text = programs.dump(tmp_path).read_text()
    assert (
        ParticleFile(write(tmp_path / "x", text.replace("fx", column))).sample(0).warnings[0].code
        == code
    )
    assert code not in codes(load_particles(write(tmp_path / "x", text.replace("c_pe", column))))
    with gsd.hoomd.open(str(tmp_path / "x.gsd"), "w") as trajectory:
        frame = gsd.hoomd.Frame()
        frame.configuration.box = [40, 40, 40, 0, 0, 0]
        frame.particles.N, frame.particles.position = 64, POSITIONS[0]
        name, shape = ("diameter", 64) if code == "radii" else ("orientation", (64, 4))
        setattr(frame.particles, name, np.random.default_rng(0).random(shape))
        trajectory.append(frame)
    assert code in codes(load_particles(tmp_path / "x.gsd"))


def test_an_independent_run_over_the_same_steps_is_no_restart(tmp_path):
    frames = programs.dump(tmp_path).read_text().split("ITEM: TIMESTEP\n")[1:]
    steps = [*range(8), *range(2, 6)]
    texts = [
        f"ITEM: TIMESTEP\n{s}\n" + f.partition("\n")[2] for s, f in zip(steps, frames, strict=True)
    ]
    np.testing.assert_allclose(
        load_particles(write(tmp_path / "x", "".join(texts))).positions, POSITIONS, atol=1e-6
    )
