"""A damaged frame is refused by its number, or dropped with a warning. It is never returned."""

import os
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from readers import programs
from readers.programs import CELLS, POSITIONS, PROGRAMS

from mice.errors import InputError
from mice.readers import ParticleFile, isolation, load_particles


def patch(path, at, content):
    data = bytearray(path.read_bytes())
    data[at : at + len(content)] = content
    path.write_bytes(data)
    return path


def check(path, frames, words):
    sample = ParticleFile(path).sample(0)
    np.testing.assert_allclose(sample.data.positions, POSITIONS[frames], atol=6e-3)
    (warning,) = sample.warnings
    assert warning.code == "damaged" and words in warning
    assert "restart" not in " ".join(sample.data.notes)


def test_every_format_under_every_damage():
    command = [sys.executable, "-m", "readers.damaging", "6"]
    settings = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    settings = os.environ | settings | {"PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run(command, env=settings, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize("junk", [np.random.default_rng(1).bytes(160), bytes(160)], ids=range(2))
@pytest.mark.parametrize("name", ["DCD", "Amber NetCDF", "TRR", "GSD"])
def test_bad_bytes_within_a_frame(tmp_path, name, junk):
    path = PROGRAMS[name][0](tmp_path)
    x = {"TRR": POSITIONS / 10, "GSD": POSITIONS - CELLS.sum(1, keepdims=True) / 2}
    order = ">" if name in ("TRR", "Amber NetCDF") else "<"
    at = path.read_bytes().index(struct.pack(f"{order}f", x.get(name, POSITIONS)[5, 9, 0]))
    check(patch(path, at, junk), np.arange(12) != 5, "Frame 5 ")


def test_atoms_at_the_origin_of_the_last_frame(tmp_path):
    positions = POSITIONS.copy()
    positions[-1, 14:] = 0
    np.savez(tmp_path / "x.npz", pos=positions, cell=CELLS)
    check(tmp_path / "x.npz", slice(11), "Frame 11 ")


def test_zeros_that_reach_into_the_next_frame(tmp_path):
    positions = POSITIONS.copy()
    positions[4, -5:] = positions[5, 0, 0] = 0
    np.savez(tmp_path / "x.npz", pos=positions, cell=CELLS)
    check(tmp_path / "x.npz", [0, 1, 2, 3, *range(6, 12)], "Frame 4, 5 ")


@pytest.mark.parametrize("case", ["lattice", "wall", "flat", "pinned"])
def test_zeros_that_belong_there(tmp_path, case):
    positions = POSITIONS.copy()
    if case == "lattice":
        positions[0] = np.indices((4, 4, 4)).reshape(3, -1).T * 3.5
    else:
        positions[
            {"wall": np.s_[:, :20, 2], "flat": np.s_[..., 2], "pinned": np.s_[:, 0]}[case]
        ] = 0
    np.savez(tmp_path / "x.npz", pos=positions, cell=CELLS)
    assert len(load_particles(tmp_path / "x.npz")) == 12


def test_a_broken_header_within_a_trr(tmp_path):
    path = programs.trr(tmp_path)
    check(patch(path, path.stat().st_size // 2, bytes(4)), slice(6), "Frame 6 ")


def test_an_xtc_that_ends_in_zeros(tmp_path):
    path = PROGRAMS["XTC"][0](tmp_path)
    size = path.stat().st_size
    check(patch(path, size - 200, bytes(200)), slice(11), "Frame 11 ")


def test_a_count_in_a_netcdf_header_is_not_trusted(tmp_path):
    path = PROGRAMS["Amber NetCDF"][0](tmp_path)
    patch(path, path.read_bytes().index(b"coordinates") - 4, b"\x7f\xff\xff\xf0")
    tracemalloc.start()
    with pytest.raises(InputError, match="header declares more"):
        load_particles(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


LIBRARY = """
import os, resource

def read(path, fault):
    yield 1
    if fault == "abort":
        os.abort()
    if fault == "memory":
        yield bytearray(2**32)
    soft, hard = resource.getrlimit(resource.RLIMIT_CPU)
    resource.setrlimit(resource.RLIMIT_CPU, (soft - 9, hard))  # Spares the test the wait.
    while fault == "hang":
        pass
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")
@pytest.mark.parametrize("fault", ["abort", "hang", "memory"])
def test_a_librarys_failure_is_an_error_that_names_the_file(tmp_path, monkeypatch, fault):
    (path := tmp_path / "faulty_library.py").write_text(LIBRARY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(isolation, "_idle", {})
    from faulty_library import read

    with pytest.raises(InputError, match=r"faulty_library\.py .*(at frame 1|more memory)"):
        list(isolation.isolated(read, path, fault))
    assert list(isolation.isolated(read, path, None)) == [1]
