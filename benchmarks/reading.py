"""Processor time to read a LAMMPS dump of a million atom-frames, beside ASE's reader."""

import tempfile
import time
from functools import partial
from pathlib import Path

import ase.io
import numpy as np
from harness import table

from mice import load_particles


def write_dump(path, frames, atoms):
    random = np.random.default_rng(0)
    with path.open("w") as file:
        for step in range(frames):
            file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{atoms}\n")
            file.write("ITEM: BOX BOUNDS pp pp pp\n" + "0 30\n" * 3 + "ITEM: ATOMS id type x y z\n")
            ids = 1 + random.permutation(atoms)
            rows = np.c_[ids, 1 + ids % 2, 30 * random.random((atoms, 3))]
            np.savetxt(file, rows, "%d %d %g %g %g")


def seconds(read, frames):
    start = time.process_time()
    assert len(read()) == frames
    return time.process_time() - start


rows = []
with tempfile.TemporaryDirectory() as folder:
    for frames, atoms in ((10_000, 100), (1000, 1000), (10, 100_000)):
        write_dump(path := Path(folder) / "melt.dump", frames, atoms)
        readers = partial(load_particles, path), partial(ase.io.read, path, ":", "lammps-dump-text")
        best = np.min([[seconds(read, frames) for read in readers] for _ in range(3)], axis=0)
        rows.append([f"{frames:,} x {atoms:,}", *(f"{each:.2f}" for each in best)])
table(["frames x atoms", "mice (s)", "ASE (s)"], rows)
