"""Real processes that are stopped, and the same command again."""

import os
import resource
import signal

import pytest
import torch
from helpers import STOPPER, TINY, command, results, succeed

STEP = "mice.ladder.module:LevelModule.objective"
RUN = [*TINY, "ladder.count=false", "ladder.largest=8"]


def stop(directory, target, calls, number):
    return command(target, calls, int(number), *RUN, f"output_dir={directory}", program=STOPPER)


def outcome(directory):
    (result,) = results(directory).values()
    return result["entropy"], result["error"], result["levels"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    directory = tmp_path_factory.mktemp("undisturbed")
    succeed(*RUN, f"output_dir={directory}")
    return directory


def test_five_kills_change_no_digit(undisturbed, tmp_path):
    moments = [
        ("mice.systems:Ising.sample", 1),  # As sampling starts.
        ("mice.runs.files:os.fsync", 3),  # While the snapshots are written.
        (STEP, 7),  # Within the first level.
        ("mice.runs.files:os.fsync", 30),  # While a checkpoint is written.
        ("mice.ladder.climber:measure_level", 5),  # While a level is evaluated.
    ]
    for target, calls in moments:
        assert stop(tmp_path, target, calls, signal.SIGKILL).returncode == -signal.SIGKILL
    assert "Resuming" in succeed(*RUN, f"output_dir={tmp_path}").stderr
    assert outcome(tmp_path) == outcome(undisturbed)


def test_sigterm_and_ctrl_c_save_and_fail(undisturbed, tmp_path):
    assert stop(tmp_path, STEP, 7, signal.SIGTERM).returncode == 143
    interrupted = stop(tmp_path, STEP, 5, signal.SIGINT)
    assert interrupted.returncode == 130
    assert "Resuming level_1x1 from step 7" in interrupted.stderr
    assert "Traceback" not in interrupted.stderr
    assert "from step 12" in succeed(*RUN, f"output_dir={tmp_path}").stderr
    assert outcome(tmp_path) == outcome(undisturbed)


def test_a_finished_run_is_reused_and_a_damaged_level_is_redone(undisturbed):
    (folder,), before = results(undisturbed), outcome(undisturbed)
    paths = sorted((folder / "checkpoints").glob("*.ckpt"))
    for path in paths:
        checkpoint = torch.load(path, weights_only=True)
        assert checkpoint["format"] == 2
        assert "torch" in checkpoint["versions"]
    damaged = folder / "checkpoints" / "level_2x2.ckpt"
    content = bytearray(damaged.read_bytes())
    content[len(content) // 2] ^= 1
    damaged.write_bytes(content)
    times = {path: path.stat().st_mtime_ns for path in paths if path != damaged}

    again = succeed(*RUN, f"output_dir={undisturbed}", "progress=false", "system.field=0")
    assert "level_2x2.ckpt is damaged" in again.stderr
    assert damaged.with_suffix(".ckpt.damaged").read_bytes() == content
    assert {path: path.stat().st_mtime_ns for path in times} == times
    assert outcome(undisturbed) == before


def test_a_full_disk_is_a_clear_error_that_keeps_finished_levels(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    wide = [*TINY, "critic.width=256", "ladder.steps=4", f"output_dir={tmp_path}"]
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    full = command(*wide, fresh=True, preexec_fn=limit, env=environment)
    assert full.returncode == 1
    assert "Cannot write" in full.stderr
    assert "Traceback" not in full.stderr
    assert list(tmp_path.glob("runs/*/checkpoints/level_1x1.ckpt"))
    assert not list(tmp_path.glob("**/*.partial"))
