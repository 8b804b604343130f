"""Damages each program's file in turn, and prints every misreading.

From tests/: python -m readers.damaging TRIALS [PROGRAM...]
"""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
from readers.programs import CELLS, FRAMES, POSITIONS, PROGRAMS

from mice.errors import InputError
from mice.readers import load_particles

WAYS = ("cut", "zeroed", "zero tail", "overwritten", "appended to")


def damaged(content, way, random):
    at, size = random.integers(len(content) - 32), random.choice([32, 128, 512, 4096])
    junk = random.bytes(size) if way == "overwritten" or random.random() < 0.5 else bytes(size)
    if way in ("zeroed", "overwritten"):
        patch = junk if way == "overwritten" else bytes(size)
        return (content[:at] + patch + content[at + size :])[: len(content)]
    if way == "appended to":
        return content + junk
    return content[:at] + bytes(len(content) - at) * (way == "zero tail")


def fault(path, way, precision):
    """Every frame that is returned must be a true one, and any that is lost must be mentioned."""
    try:
        found = load_particles(path)
    except InputError as error:
        return (
            "a long or nameless error" if len(str(error)) > 600 or "/" not in str(error) else None
        )
    numbers = []
    for positions, cell in zip(found.positions, found.cells, strict=True):
        if positions.shape != POSITIONS[0].shape:
            return f"a frame of shape {positions.shape}"
        errors = np.abs(positions - POSITIONS).max((1, 2)) + np.abs(cell - CELLS).max((1, 2))
        if errors.min() > max(2 * precision, 0.01):
            return f"a frame that is {errors.min():.2g} off"
        numbers.append(errors.argmin())
    said = {note.code for note in found.notes} & {"cut", "damaged"}
    if (np.diff(numbers) <= 0).any() or (len(numbers) < FRAMES and not said and way != "cut"):
        return f"the frames {np.array(numbers).tolist()}, with no word"
    return None


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, resource.RLIM_INFINITY))
    for name in sys.argv[2:] or PROGRAMS:
        write, precision, _ = PROGRAMS[name]
        with tempfile.TemporaryDirectory() as folder:
            content = (path := write(Path(folder))).read_bytes()
            for seed in range(int(sys.argv[1])):
                for way in WAYS:
                    path.write_bytes(damaged(content, way, np.random.default_rng(seed)))
                    if found := fault(Path(folder) if name == "DeePMD" else path, way, precision):
                        print(f"{name}, {way}, seed {seed}: {found}")
