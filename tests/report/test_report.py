import csv
import shutil

import numpy as np
import pytest
from helpers import TINY, enumerate_ising, results, succeed
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import entropy as shannon

from mice.report.cli import main
from mice.report.collect import Choices, collect
from mice.report.figures import build_plates
from mice.report.fits import derivative, heat_capacity, integrated_entropy, kink, peak
from mice.theory import kaufman


def table(directory, name):
    with (directory / "report" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    directory = tmp_path_factory.mktemp("sweep")
    succeed(
        "-m",
        *TINY,
        "system.temperature=2,2.4,3",
        "method=ladder,chain",
        "seed=0,1",
        "chain.steps=2",
        f"output_dir={directory}",
    )
    return directory


def test_the_report_recomposes_what_the_runs_stored(sweep):
    main([str(sweep)])
    stored = {folder.name: result for folder, result in results(sweep).items()}
    rows = table(sweep, "entropy")
    assert len(rows) == 12
    assert all(float(row["entropy"]) == stored[row["run"]]["entropy"] for row in rows)
    assert len(table(sweep, "levels")) == 6 * 5
    assert len({row["curve"] for row in table(sweep, "heat_capacity")}) == 4
    assert (sweep / "report" / "ising_entropy.pdf").exists()
    assert 'src="http' not in (sweep / "report" / "index.html").read_text(encoding="utf-8")


def test_other_choices_need_no_training_and_broken_runs_are_listed(sweep, tmp_path):
    folders = [folder for folder in results(sweep) if "ladder" in folder.name]
    for index in range(3):
        shutil.copytree(folders[index], tmp_path / str(index))
    (tmp_path / "1" / "result.json").unlink()
    (tmp_path / "2" / "checkpoints" / "level_2x1.ckpt").write_bytes(b"")
    main([str(tmp_path), "--last-level", "2x2", "--extrapolation", "area"])
    levels = results(sweep)[folders[0]]["levels"]
    (row,) = table(tmp_path, "entropy")
    assert float(row["entropy"]) == pytest.approx(
        levels[1]["entropy"] - levels[2]["information"] / 2
    )
    states = [each["state"] for each in table(tmp_path, "incomplete")]
    assert "running or stopped" in states[0]
    assert "level_2x1.ckpt is damaged" in states[1]


def test_a_labelled_file_feeds_the_heat_capacity_and_its_name_stays_text(tmp_path):
    temperatures = [3.0, 3.5, 4.0]
    rng, tori = np.random.default_rng(0), (enumerate_ising(4, t) for t in temperatures)
    values = [rng.choice(states.astype(np.int8), 60000, p=chances) for states, chances in tori]
    name = "=<b>$x^$.npz"
    np.savez(tmp_path / name, X=np.concatenate(values), T=np.repeat(temperatures, 60000))
    words = [
        "system=file",
        f"system.path='{name}'",
        "system.temperature=3,3.5,4",
        "method=ladder,chain",
        "chain.steps=2",
        "chain.audit_steps=0",
        "chain.learning_rate=1e-9",
        "chain.noise=2e-3",
        "ladder.steps=40",
        "ladder.audit_steps=0",
    ]
    succeed("-m", *words, cwd=tmp_path)
    main([str(tmp_path / "outputs")])
    middle = table(tmp_path / "outputs", "heat_capacity")[1]
    assert float(middle["heat_capacity"]) == pytest.approx(kaufman(3.5, 4).heat_capacity, rel=0.1)
    assert middle["system"] == f"'{name}"
    assert "<b>" not in (tmp_path / "outputs/report/index.html").read_text(encoding="utf-8")
    assert [row["tighter"] for row in table(tmp_path / "outputs", "disagreements")] == [
        "ladder"
    ] * 3


def test_whatever_is_swept_gets_a_sorted_column_and_an_axis(tmp_path):
    labels = np.repeat([0.1, 0.2, 0.3], 100)
    bits = np.random.default_rng(0).random((300, 20, 20)) < labels[:, None, None]
    np.savez(tmp_path / "bits.npz", X=bits, label=labels)
    words = ["system=file", "system.path=bits.npz", "method=naive"]
    shown = succeed("-m", *words, "+system.select.label=0.3,0.1,0.2", cwd=tmp_path).stdout
    *lines, last = shown.splitlines()[-4:]
    assert [line.split()[0] for line in lines] == ["0.1", "0.2", "0.3"]
    assert last.endswith("mice-report outputs")
    main([str(tmp_path / "outputs")])
    rows = table(tmp_path / "outputs", "entropy")
    assert [row["select.label"] for row in rows] == ["0.1", "0.2", "0.3"]
    exact = [shannon([p, 1 - p]) for p in (0.1, 0.2, 0.3)]
    assert [float(row["entropy"]) for row in rows] == pytest.approx(exact, abs=0.02)
    assert (tmp_path / "outputs/report/bits-npz_entropy_select-label.png").exists()
    assert "<th>select.label</th>" in (tmp_path / "outputs/report/index.html").read_text("utf-8")


def test_every_figure_has_a_title_labelled_axes_and_a_legend_of_what_it_draws(sweep):
    plates = [plate for _, plate in build_plates(collect(sweep, Choices())[0], set())]
    assert {"area_law", "entropy_seed", "training"} <= {plate.name for plate in plates}
    for plate in plates:
        assert plate.title
        assert all(axes.get_xlabel() and axes.get_ylabel() for axes in plate.figure.axes)
        (legend,) = plate.figure.legends
        lines = [line for axes in plate.figure.axes for line in axes.lines]
        dashed = any(line.get_ls() == "--" and len(line.get_xdata()) > 1 for line in lines)
        if plate.name == "area_law":
            assert dashed == ("extrapolated" in [text.get_text() for text in legend.texts])


def test_heat_capacity_from_noisy_entropies_on_an_uneven_grid():
    t = np.array(
        [1.5, 1.6, 1.75, 1.9, 2.0, 2.1, 2.2, 2.3, 2.4, 2.5, 2.6, 2.75, 2.9, 3.1, 3.25, 3.5]
    )
    entropy, _, exact = np.array([kaufman(each, 64) for each in t]).T
    error = np.full(len(t), 3e-4)
    capacity, bar = heat_capacity(
        t, entropy + error * np.random.default_rng(0).standard_normal(len(t)), error
    )
    far = np.abs(t - 2.269) > 0.15
    np.testing.assert_allclose(capacity[far], exact[far], rtol=0.1)
    assert np.all(np.abs(capacity - exact)[far] < 3.5 * bar[far])
    assert peak(t, capacity, bar)[0] == pytest.approx(2.269, abs=0.1)
    np.testing.assert_allclose(
        integrated_entropy(t, exact, entropy[-1])[10:], entropy[10:], atol=1e-3
    )


@given(st.sets(st.integers(0, 99), min_size=3, max_size=12), st.floats(-3, 3))
def test_the_derivative_of_a_parabola_is_exact(points, curvature):
    x = np.array(sorted(points)) / 10
    np.testing.assert_allclose(
        derivative(x, curvature * x**2 + x, 0.01 + x)[0], 2 * curvature * x + 1, atol=1e-6
    )


def test_a_kink_is_found_where_there_is_one():
    x, error = np.linspace(0.76, 0.9, 8), np.full(8, 0.005)
    line = -7 * x + error * np.random.default_rng(0).standard_normal(8)
    found = kink(x, line + 5 * np.maximum(x - 0.83, 0), error)
    assert abs(found.position - 0.83) < 3 * found.error < 0.015
    assert kink(x, line, error) is None
