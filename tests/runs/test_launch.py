import json
import subprocess
import sys
from dataclasses import asdict, dataclass
from types import SimpleNamespace

import known
import numpy as np
import pytest
from helpers import command, config, results, succeed

import mice
from mice.frame import PER_ATOM, Transform
from mice.methods.table import LADDER
from mice.runs.assembly import SECTIONS, build_settings
from mice.runs.cache import cached_sample, read_sample
from mice.runs.identity import identity, run_name
from mice.runs.job import Job, Launch
from mice.trajectory import carried


def name(*overrides):
    return run_name("ising", identity(config(*overrides), None, LADDER))


def test_the_config_has_the_defaults_of_the_functions():
    assert asdict(build_settings(config())) | {"critic": None} == asdict(mice.Settings())


@pytest.mark.parametrize("experiment", ["fast", "precise", "paper_recipe"])
def test_presets_are_valid_and_change_the_run(experiment):
    assert build_settings(config(f"experiment={experiment}")).ladder != mice.Ladder()


def test_a_folder_follows_the_settings_that_change_the_result():
    assert name("system.temperature=2") == name("system.temperature=2.0")
    assert name("system.snapshots=1e3") == name("system.snapshots=1000")
    assert name("system.temperature=0.3") == name("system.temperature=0.30000000000000004")
    assert name() == name("logger=wandb", "progress=false", "output_dir=x", "chain.steps=5")
    changes = ["seed=1", "critic.width=8", "ladder.steps=9", "system.snapshots=99", "transfer=none"]
    changes += ["trainer.gradient_clip_val=1", "callbacks=early_stopping"]
    assert len({name(), *map(name, changes)}) == 8
    assert name() == name(
        "callbacks=learning_rate", "trainer.profiler=simple", "logger=tensorboard"
    )


def test_a_new_setting_changes_no_digest_until_it_is_set(monkeypatch):
    @dataclass(frozen=True)
    class Longer(mice.Ladder):
        patience: float = 3.0

    before = name(), name("ladder.steps=9")
    monkeypatch.setitem(SECTIONS, "ladder", Longer)
    assert (name("+ladder.patience=3"), name("+ladder.patience=3.0", "ladder.steps=9")) == before
    assert name("+ladder.patience=4") not in before


def test_the_cache_keeps_any_array_that_particles_carry_and_their_findings(tmp_path, monkeypatch):
    monkeypatch.setitem(PER_ATOM, "charges", Transform.SCALAR)
    positions = [np.random.default_rng(count).random((count, 3)) for count in (4, 6)]
    forces, charges = [-each for each in positions], [each[:, 0] for each in positions]
    notes = ["Plain.", mice.Finding("Doubtful.", "doubt", "warning")]
    given = {"forces": forces, "energies": [1.5, 2.5], "others": {"charges": charges}}
    made = mice.Particles(positions, np.ones(3), notes=notes, **given)
    cached_sample(tmp_path / "a.npz", lambda: mice.Sample(made), print)
    read = read_sample(tmp_path / "a.npz").data
    np.testing.assert_equal(carried(read), carried(made))
    assert (read.notes, read.notes[1].code, read.notes[1].severity) == (notes, "doubt", "warning")


def test_an_earlier_revision_is_shown_unless_it_doubts_its_model(tmp_path):
    words = ["method=naive", "system.size=8", "system.snapshots=200", f"output_dir={tmp_path}"]
    succeed(*words)
    ((folder, result),) = results(tmp_path).items()
    old = {**result, "revision": 0, "entropy": 9.0, "warnings": []}
    (folder / "result.json").write_text(json.dumps(old))
    assert "An earlier naive gave this result" in succeed(*words).stdout
    doubtful = {"warnings": ["Too weak."], "error_parts": {"sampling": 0.1, "training": 0.2}}
    (folder / "result.json").write_text(json.dumps(old | doubtful))
    succeed(*words)
    assert results(tmp_path)[folder]["entropy"] == result["entropy"]
    assert json.loads((folder / "result.0.json").read_text())["entropy"] == 9.0


def test_in_two_dimensions_auto_keeps_the_pixels_only_where_they_are_asked_for():
    def named(*words):
        return Job(config(*words), Launch("system", "seam")).method.name

    assert named("system=hard_disks") == "surrogate"
    assert named("system=hard_disks", "system.resolution=5") == "ladder"
    assert config("system=disks")["system"]["resolution"] == 10
    assert config("system=disks", "method=chain")["system"]["resolution"] == "auto"


def test_a_lattice_of_ones_own_may_have_a_key_named_dimension(tmp_path, monkeypatch):
    class Bits:
        def __init__(self, dimension):
            self.shape = (8,) * dimension

        def sample(self, seed):
            return mice.Sample(mice.Snapshots(np.zeros((20, *self.shape))))

    monkeypatch.setitem(sys.modules, "bits", SimpleNamespace(Bits=Bits))
    asked = config(f"output_dir={tmp_path}") | {"system": {"_target_": "bits.Bits", "dimension": 2}}
    assert Job(asked, Launch("bits", "seam")).method.name == "ladder"


def test_help_loads_no_heavy_library():
    code = "import sys, mice.cli; print({'torch', 'numba', 'numpy', 'hydra'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert "system.temperature" in succeed("--help").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["system.temprature=2"], "temprature"),
        (["system=potts"], "triangular"),
        (["system.temperature=-1"], "temperature"),
        (["method=guess"], "choose from"),
        (["ladder.steps=0"], "ladder.steps"),
        (["+trainer.max_steps=1"], "ladder.steps"),
        (["+ladder.stps=1"], "mean ladder.steps"),
        (["+callbacks.mine=my.Callback"], "_target_"),
        (["system=file"], "system.path"),
        (["system=file", "system.path=nowhere.npy"], "nowhere.npy"),
        (["system=file", "system.path=T=2.npy"], "inner quotes"),
        (["system.temperature=1,2"], "multirun"),
    ],
)
def test_a_mistake_gets_a_short_error(words, message, tmp_path):
    done = command(*words, cwd=tmp_path)
    assert done.returncode == 1
    assert message in done.stderr
    assert len(done.stderr.splitlines()) <= 2


def test_a_file_gives_what_the_function_gives_until_it_changes(tmp_path):
    values, _ = known.markov_chain(500, 100)
    np.savez(tmp_path / "runs.npz", X=values)
    words = [
        "system=file",
        "system.path=runs.npz",
        "system.key=X",
        "ladder.largest=8",
        "ladder.steps=20",
        "ladder.audit_steps=0",
    ]
    shown = succeed(*words, cwd=tmp_path)
    assert "Kind detected: discrete" in shown.stdout
    assert "GPU" not in shown.stderr
    (stored,) = results(tmp_path / "outputs").values()
    settings = mice.Settings(mice.Ladder(largest=8, steps=20, audit_steps=0))
    assert stored["entropy"] == mice.estimate_entropy(values, settings=settings).entropy

    np.savez(tmp_path / "runs.npz", X=values > 0)
    succeed(*words, cwd=tmp_path)
    assert len({each["entropy"] for each in results(tmp_path / "outputs").values()}) == 2


@pytest.mark.parametrize("figure", ["entropy", "heat_capacity"])
def test_each_system_of_a_paper_sweep_has_its_own_temperatures(figure, tmp_path):
    words = ["method=naive", "point=0", "system.size=12", "system.snapshots=50"]
    succeed(f"experiment=paper_{figure}", *words, f"output_dir={tmp_path}")
    temperatures = [folder.name.split("_")[2] for folder in results(tmp_path)]
    assert len(temperatures) >= 2
    assert temperatures[0] != temperatures[1]


def test_a_key_that_nothing_reads_is_named(tmp_path):
    words = ["method=naive", "system.snapshots=50", "+side=12", "system.size=${side}"]
    shown = succeed(*words, "+laddr.steps=3", f"output_dir={tmp_path}").stderr
    assert "Nothing reads laddr.steps. Did you mean ladder.steps?" in shown
    assert shown.count("Nothing reads") == 1


def test_snapshots_sampled_while_torch_loads_are_the_same(tmp_path):
    script = """
import sys, time
from pathlib import Path
from mice.runs.cache import read_sample, sample_ahead
from mice.systems import Ising
path, system = Path(sys.argv[1]), Ising(size=8, snapshots=50)
assert sample_ahead(path, lambda: system.sample(0))
while not path.exists():
    time.sleep(0.05)
assert (read_sample(path).data.values == system.sample(0).data.values).all()
assert not sample_ahead(path, None)
"""
    succeed("-c", script, tmp_path / "cache.npz", program="python", fresh=True, timeout=120)


def test_torch_is_whole_while_lightning_loads():
    script = """
import sys
from mice.runs.loading import load_ahead
usual, thread = sys.getswitchinterval(), load_ahead()
assert not sys.modules["torch"].__spec__._initializing and thread.is_alive()
import pytorch_lightning
assert pytorch_lightning.Trainer and load_ahead() is thread
thread.join()
assert sys.getswitchinterval() == usual
"""
    succeed("-c", script, program="python", fresh=True, timeout=120)
