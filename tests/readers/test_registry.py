"""The registry of formats is what the manual lists, and a user can add to it."""

import re
from pathlib import Path

import numpy as np

import mice
from mice.frame import PER_ATOM, Frame, Transform
from mice.readers import Format, register_format, registry

PAGE = (Path(__file__).parents[2] / "docs/files.md").read_text(encoding="utf-8")


def table(section):
    rows = re.search(rf"(?s)## {section}\n.*?\| format .*?---\|\n(.*?)\n\n", PAGE)[1].splitlines()
    cells = [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows]
    return {name: rest for names, *rest in cells for name in names.split(", ")}


def test_the_manual_lists_every_format_with_its_unit_and_contents():
    assert table("Lattices").keys() == {each.name for each in registry.FORMATS if each.snapshots}
    listed = {name: (unit, {*held.split()}) for name, (unit, held, _) in table("Particles").items()}
    declared = {k.name: (k.length_unit, {*k.yields.split()}) for k in registry.FORMATS if k.frames}
    assert listed == declared


def read_dipoles(path, request):
    for block in path.read_text().split("DIPOLES\n")[1:]:
        rows = np.loadtxt(block.splitlines())
        arrays = {"ids": rows[:, 0], "dipoles": rows[:, 3:5]}
        yield Frame(rows[:, 1:3], 9 * np.eye(2), arrays=arrays)


def test_a_new_format_carries_a_new_array_through_sorting_and_selection(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "FORMATS", [*registry.FORMATS])
    monkeypatch.setitem(PER_ATOM, "dipoles", Transform.POSITION)
    register_format(Format("dipoles", r"\ADIPOLES", frames=read_dipoles, length_unit="nm"))

    random = np.random.default_rng(0)
    positions, dipoles = 9 * random.random((2, 3, 10, 2))
    with (tmp_path / "run.dip").open("w") as file:
        for where, moments in zip(positions, dipoles, strict=True):
            file.write("DIPOLES\n")
            np.savetxt(file, random.permutation(np.c_[range(10), where, moments]))
    (tmp_path / "names.xyz").write_text("10\n\n" + "A 0 0\nB 0 0\n" * 5)
    found = mice.load_particles(tmp_path / "run.dip", topology=tmp_path / "names.xyz", select="B")
    np.testing.assert_allclose(found.positions, positions[:, 1::2])
    np.testing.assert_allclose(found.others["dipoles"], dipoles[:, 1::2])
    assert found.length_unit == 1e-9


def test_a_doubt_in_reading_is_a_warning_from_python(tmp_path):
    np.save(tmp_path / "x.npy", 4 * np.random.default_rng(0).random((2, 50, 2)))
    (doubt,) = mice.load_particles(tmp_path / "x.npy", box=10).notes
    assert (doubt.code, doubt.severity) == ("box", "warning")
