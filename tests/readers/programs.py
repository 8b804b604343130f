"""One run, with its forces and energies, as each program writes it.

A writer takes a folder, and returns the file of positions. Units are converted with ASE's.
"""

import struct

import ase
import ase.io
import chemfiles
import gsd.hoomd
import h5py
import numpy as np
from ase import units
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io.netcdftrajectory import NetCDFTrajectory

_random = np.random.default_rng(0)
FRAMES, ATOMS = 12, 64
ALL = range(FRAMES)
NAMES = ["Ar"] * 48 + ["Kr"] * 16
TYPES = np.repeat([0, 1], [48, 16])
MASSES = np.take([39.948, 83.798], TYPES)
CELLS = np.array([[[16 + i / 20, 0, 0], [2, 15, 0], [-1, 1.5, 17 - i / 20]] for i in ALL])
_sites = np.indices((4, 4, 4)).reshape(3, -1).T + _random.uniform(0.35, 0.65, (FRAMES, ATOMS, 3))
FRACTIONS = _random.permuted(np.tile(np.arange(ATOMS), (FRAMES, 1)), axis=1)[..., None]
FRACTIONS = np.take_along_axis(_sites, FRACTIONS, 1) / 4
POSITIONS = FRACTIONS @ CELLS
FORCES = _random.normal(size=POSITIONS.shape)
ENERGIES = _random.normal(-50, 1, FRAMES)
KJ, KCAL, ATOMIC = units.kJ / units.mol, units.kcal / units.mol, units.Hartree / units.Bohr


def rows(*columns, spelt="{:16.8f}"):
    table = [np.reshape(each, (len(columns[0]), -1)).tolist() for each in columns]
    words = ([w for part in row for w in part] for row in zip(*table, strict=True))
    spell = lambda word: spelt.format(word) if isinstance(word, float) else str(word)  # noqa: E731
    return "".join(" ".join(map(spell, row)) + "\n" for row in words)


def save(path, frame, head="", tail=""):
    path.write_text(head + "".join(map(frame, ALL)) + tail)
    return path


def images():
    found = [ase.Atoms(NAMES, POSITIONS[i], cell=CELLS[i], pbc=True) for i in ALL]
    for atoms, energy, forces in zip(found, ENERGIES, FORCES, strict=True):
        atoms.calc = SinglePointCalculator(atoms, energy=energy, forces=forces)
    return found


def by_ase(name):
    def write(folder):
        ase.io.write(folder / name, images())
        return folder / name

    return write


def write_by_chemfiles(path, names, positions, cells, frames):
    with chemfiles.Trajectory(str(path), "w") as trajectory:
        for i in frames:
            frame = chemfiles.Frame()
            frame.cell, frame.step = chemfiles.UnitCell(cells[i].T), 100 * i
            for index, (name, position) in enumerate(zip(names, positions[i], strict=True)):
                frame.add_atom(chemfiles.Atom(name), position)
                residue = chemfiles.Residue(name.upper(), index + 1)
                residue.atoms.append(index)
                frame.add_residue(residue)
            trajectory.write(frame)


def by_chemfiles(name):
    def write(folder):
        write_by_chemfiles(folder / name, NAMES, POSITIONS, CELLS, ALL)
        return folder / name

    return write


def trr(folder):
    with (folder / "run.trr").open("wb") as file:
        for i in ALL:
            sizes = [0, 0, 36, 0, 0, 0, 0, 12 * ATOMS, 0, 12 * ATOMS, ATOMS, 100 * i, 0]
            file.write(struct.pack(">3i12s13i2f", 1993, 13, 12, b"GMX_trn_file", *sizes, i, 0))
            file.write(np.r_[CELLS[i] / 10, POSITIONS[i] / 10, 10 * FORCES[i] / KJ].astype(">f4"))
    return folder / "run.trr"


def dump(folder):
    def frame(i):
        (a, _, _), (xy, b, _), (xz, yz, c) = CELLS[i]
        shares = np.full(ATOMS, ENERGIES[i] / ATOMS / KCAL)
        return (
            f"ITEM: TIMESTEP\n{100 * i}\nITEM: NUMBER OF ATOMS\n{ATOMS}\n"
            f"ITEM: BOX BOUNDS xy xz yz pp pp pp\n{xz} {a + xy} {xy}\n0 {b + yz} {xz}\n0 {c} {yz}\n"
            "ITEM: ATOMS id type element x y z fx fy fz c_pe\n"
        ) + rows(range(1, ATOMS + 1), TYPES + 1, NAMES, POSITIONS[i], FORCES[i] / KCAL, shares)

    return save(folder / "run.dump", frame, "ITEM: UNITS\nreal\n")


def outcar(folder):
    head = " vasp.6.4.2 20Jul23 complex\n"
    head += 2 * " POTCAR:    PAW_PBE Ar 07Sep2000\n POTCAR:    PAW_PBE Kr_GW 02Nov2006\n"
    head += "   POMASS =   39.949; ZVAL   =    8.000\n   ions per type =    48  16\n"
    head += "   POMASS =  39.95 83.80\n"

    def frame(i):
        return (
            "  free energy    TOTEN  =        -1.00000000 eV\n"
            "      direct lattice vectors                 reciprocal lattice vectors\n"
            + rows(CELLS[i], np.linalg.inv(CELLS[i]).T)
            + f"\n POSITION          TOTAL-FORCE (eV/Angst)\n {'-' * 80}\n"
            + rows(POSITIONS[i], FORCES[i], spelt="{:12.6f}")
            + f" {'-' * 80}\n\n  free  energy   TOTEN  = {ENERGIES[i]:18.8f} eV\n\n"
        )

    return save(folder / "OUTCAR", frame, head)


def vasprun(folder):
    def varray(name, values):
        vectors = "".join(f"<v>{row}</v>\n" for row in rows(values).splitlines())
        return f'<varray name="{name}" >\n{vectors}</varray>\n'

    def frame(i):
        enthalpy = ENERGIES[i] + 2 * 0.1 * units.GPa * np.linalg.det(CELLS[i])
        return (
            '<calculation>\n<scstep><energy><i name="e_fr_energy">-1.0</i></energy></scstep>\n'
            f"<structure><crystal>{varray('basis', CELLS[i])}</crystal>\n"
            f"{varray('positions', FRACTIONS[i])}</structure>\n{varray('forces', FORCES[i])}"
            f'<energy>\n<i name="e_fr_energy">{enthalpy:.8f}</i>\n<i name="e_0_energy">-0.0</i>\n'
            "</energy>\n</calculation>\n"
        )

    kinds = "<rc><c>48</c><c>Ar</c><c>39.948</c></rc>\n<rc><c>16</c><c>Kr</c><c>83.798</c></rc>\n"
    head = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<modeling>\n'
    head += '<parameters><i name="PSTRESS"> 2.0</i></parameters>\n'
    head += f'<atominfo><array name="atomtypes" ><set>\n{kinds}</set></array></atominfo>\n'
    return save(folder / "vasprun.xml", frame, head, "</modeling>\n")


def xdatcar(folder):
    def frame(i):
        head = f"melt\n 2.0\n{rows(CELLS[i] / 2)} Ar Kr\n 48 16\nDirect configuration= {i + 1}\n"
        return head + rows(FRACTIONS[i])

    return save(folder / "XDATCAR", frame)


def cp2k(folder):
    def frame(values):
        comment = " i = {:8d}, time = {:12.3f}, E = {:20.10f}\n"
        energies = ENERGIES / units.Hartree
        return lambda i: (
            f"{ATOMS}\n" + comment.format(5 * i, i, energies[i]) + rows(NAMES, values[i])
        )

    save(folder / "run-frc-1.xyz", frame(FORCES / ATOMIC))
    save(folder / "run-vel-1.xyz", frame(FORCES))
    (folder / "run-1.cell").write_text("# Step\n" + rows(range(0, 60, 5), ALL, CELLS, ENERGIES))
    return save(folder / "run-pos-1.xyz", frame(POSITIONS))


def deepmd(folder):
    (folder / "type.raw").write_text(rows(TYPES))
    (folder / "type_map.raw").write_text("Ar\nKr\n")
    arrays = {"coord": POSITIONS, "box": CELLS, "force": FORCES, "energy": ENERGIES}
    for number, part in enumerate((slice(8), slice(8, None))):
        (folder / f"set.{number:03}").mkdir()
        for name, values in arrays.items():
            np.save(folder / f"set.{number:03}/{name}.npy", values.reshape(FRAMES, -1)[part])
    return folder / "set.000/coord.npy"


def deepmd_raw(folder):
    arrays = {"coord": POSITIONS, "box": CELLS, "force": FORCES, "energy": ENERGIES, "type": TYPES}
    for name, values in (arrays | {"type_map": ["Ar", "Kr"]}).items():
        (folder / f"{name}.raw").write_text(rows(values))
    return folder / "coord.raw"


def history(folder):
    def frame(i):
        centred = POSITIONS[i] - CELLS[i].sum(0) / 2
        vectors = np.stack([centred, 0 * centred + 1, 100 * FORCES[i] / KJ], axis=1)
        atoms = (
            f"{NAMES[k]} {k + 1} {MASSES[k]} 0.0 0.0\n{rows(vectors[k])}" for k in range(ATOMS)
        )
        return f"timestep {10 * i} {ATOMS} 2 3 0.001 {i / 100}\n{rows(CELLS[i])}" + "".join(atoms)

    def record(i):
        return f"{10 * i} {i / 100:E} 5\n" + rows([[1.0, 90.0, ENERGIES[i] / KCAL, 0.0, 0.0]])

    save(folder / "STATIS", record, "melt\n ENERGY UNITS = kcal/mol\n")
    return save(folder / "HISTORY", frame, f"melt\n 2 3 {ATOMS} {FRAMES} 0\n")


def pw(folder):
    alat = 30.0
    axes = rows([f"a({k}) = (" for k in (1, 2, 3)], CELLS[0] / units.Bohr / alat, [")"] * 3)
    sites = [f"{k + 1} {name} tau( {k + 1}) = (" for k, name in enumerate(NAMES)]
    head = (
        "\n     Program PWSCF v.7.2 starts on  1Jan2025\n\n"
        f"     lattice parameter (alat)  = 30.0000  a.u.\n     number of atoms/cell = {ATOMS}\n"
        f"     number of atomic types = 2\n     celldm(1)=  {alat:.6f}  celldm(2)=   0.000000\n\n"
        f"     crystal axes: (cart. coord. in units of alat)\n{axes}\n"
        "     atomic species   valence    mass     pseudopotential\n"
        "        Ar  8.00    39.94800     Ar( 1.00)\n        Kr  8.00    83.79800     Kr( 1.00)\n\n"
        "     site n.     atom                  positions (alat units)\n"
    ) + rows(sites, POSITIONS[0] / units.Bohr / alat, [")"] * ATOMS)

    def frame(i):
        atoms = [f"     atom {k + 1} type {t + 1}   force =" for k, t in enumerate(TYPES)]
        after = (i + 1) % FRAMES
        return (
            f"\n!    total energy              = {ENERGIES[i] / units.Ry:.10f} Ry\n\n"
            "     Forces acting on atoms (cartesian axes, Ry/au):\n\n"
            + rows(atoms, 2 * FORCES[i] / ATOMIC)
            + f"\nCELL_PARAMETERS (angstrom)\n{rows(CELLS[after])}\nATOMIC_POSITIONS (crystal)\n"
            + rows(NAMES, FRACTIONS[after])
        )

    return save(folder / "md.out", frame, head)


def cp(folder):
    def frame(values):
        return lambda i: f"{10 * i + 10:7d} {i / 100:11.8f}\n" + rows(values[i])

    save(folder / "run.cel", frame(CELLS.mT / units.Bohr))
    save(folder / "run.for", frame(FORCES / ATOMIC))
    table = rows(range(10, 130, 10), np.zeros((FRAMES, 4)), ENERGIES / units.Hartree, ENERGIES)
    (folder / "run.evp").write_text("#   nfi time(ps) ekinc Tcell(K) Tion(K) etot enthal\n" + table)
    kinds = "ATOMIC_SPECIES\nAr 39.948d0 Ar.upf\nKr 83.798 Kr.upf\n"
    sites = f"ATOMIC_POSITIONS (bohr)\n{rows(NAMES, POSITIONS[0])}CELL_PARAMETERS\n{rows(CELLS[0])}"
    (folder / "cp.in").write_text(f"&control\n prefix='run'\n/\n{kinds}{sites}")
    return save(folder / "run.pos", frame(POSITIONS / units.Bohr))


def ipi(folder):
    def frame(quantity, values):
        def text(i):
            sides = rows([ase.cell.Cell(CELLS[i]).cellpar()]).strip()
            comment = (
                f"# CELL(abcABC): {sides}  Step: {4 * i}  Bead: 0 {quantity}  cell{{angstrom}}"
            )
            return f"{ATOMS}\n{comment}\n{rows(NAMES, values[i])}"

        return text

    save(folder / "run.for_0.xyz", frame("forces{atomic_unit}", FORCES / ATOMIC))
    head = (
        "# column   1     --> step : The step.\n# column   2     --> potential{electronvolt} : U\n"
    )
    (folder / "run.out").write_text(head + rows(4.0 * np.arange(FRAMES), ENERGIES))
    return save(folder / "run.pos_0.xyz", frame("positions{atomic_unit}", POSITIONS / units.Bohr))


def h5md(folder):
    def series(name, values, unit, every=1):
        steps = np.arange(0, 10 * FRAMES, 10 // every)
        file[f"{name}/value"], file[f"{name}/step"] = values.repeat(every, 0), steps
        file[f"{name}/value"].attrs["unit"] = unit

    with h5py.File(folder / "run.h5md", "w") as file:
        file.create_group("h5md").attrs["version"] = [1, 1]
        series("particles/all/position", POSITIONS / 10, "nm")
        series("particles/all/box/edges", CELLS / 10, "nm")
        series("particles/all/force", 10 * FORCES / KJ, "kJ mol-1 nm-1")
        series("observables/potential_energy", ENERGIES / KJ, "kJ mol-1", every=2)
        file["particles/all/box"].attrs["boundary"] = ["periodic"] * 3
        file["particles/all/species"], file["particles/all/mass"] = 18 + 18 * TYPES, MASSES
    return folder / "run.h5md"


def ase_netcdf(folder):
    with NetCDFTrajectory(str(folder / "run.nc"), "w") as trajectory:
        for atoms, forces in zip(images(), FORCES, strict=True):
            atoms.set_array("forces", forces)
            trajectory.write(atoms, arrays=["forces"])
    return folder / "run.nc"


def hoomd(folder):
    with gsd.hoomd.open(str(folder / "run.gsd"), "w") as trajectory:
        for i, cell in enumerate(CELLS):
            frame = gsd.hoomd.Frame()
            tilts = cell[1, 0] / cell[1, 1], *cell[2, :2] / cell[2, 2]
            frame.configuration.box, frame.configuration.step = [*np.diag(cell), *tilts], i
            frame.particles.N, frame.particles.position = ATOMS, POSITIONS[i] - cell.sum(0) / 2
            trajectory.append(frame)
    return folder / "run.gsd"


def npz(folder):
    arrays = {"positions": POSITIONS, "cell": CELLS, "forces": FORCES, "energy": ENERGIES}
    np.savez(folder / "run.npz", **arrays, symbols=NAMES)
    return folder / "run.npz"


# The writer, the precision of a position, and which of names, forces and energies it holds.
PROGRAMS = {
    "extxyz": (by_ase("run.extxyz"), 1e-7, "nfe"),
    "traj": (by_ase("run.traj"), 1e-9, "nfe"),
    "dump": (dump, 1e-7, "nfe"),
    "OUTCAR": (outcar, 1e-6, "nfe"),
    "vasprun": (vasprun, 1e-6, "nfe"),
    "XDATCAR": (xdatcar, 1e-6, "n"),
    "CP2K": (cp2k, 1e-7, "nfe"),
    "DeePMD": (deepmd, 1e-9, "nfe"),
    "DeePMD raw": (deepmd_raw, 1e-7, "nfe"),
    "HISTORY": (history, 1e-7, "nfe"),
    "pw.x": (pw, 1e-6, "nfe"),
    "cp.x": (cp, 1e-6, "nfe"),
    "i-PI": (ipi, 1e-6, "nfe"),
    "H5MD": (h5md, 1e-9, "nfe"),
    "ASE NetCDF": (ase_netcdf, 1e-5, "nf"),
    "npz": (npz, 1e-9, "nfe"),
    "GSD": (hoomd, 1e-5, ""),
    "TRR": (trr, 1e-5, "f"),
    "XTC": (by_chemfiles("run.xtc"), 6e-3, ""),
    "DCD": (by_chemfiles("run.dcd"), 1e-5, ""),
    "Amber NetCDF": (by_chemfiles("run.nc"), 1e-5, ""),
    "GRO": (by_chemfiles("run.gro"), 6e-3, "n"),
    "PDB": (by_chemfiles("run.pdb"), 3e-3, "n"),
}
