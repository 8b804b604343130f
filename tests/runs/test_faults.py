"""Damaged results, failed jobs and trials, and the choice of a device."""

import json
import shutil
from pathlib import Path

import pytest
import torch
from helpers import TINY, command, config, succeed

import mice
from mice.errors import RunError
from mice.runs.assembly import build_settings
from mice.runs.files import (
    CHECKPOINT_FORMAT,
    DamagedFileError,
    read_checkpoint,
    read_result,
    write_checkpoint,
)
from mice.runs.job import Job, Launch

STORED = Path(__file__).parents[1] / "released/format_2/runs"
NAIVE = ["method=naive", "system.size=8", "system.snapshots=200"]


def run(*words):
    return Job(config(*words), Launch("ising", "seam")).run()


def test_a_result_that_lacks_any_key_is_shown_or_redone_and_the_report_goes_on(tmp_path):
    from mice.report.collect import Choices, collect
    from mice.report.tables import build_tables

    whole = run(*NAIVE, f"output_dir={tmp_path}")
    (path,) = tmp_path.glob("runs/*/result.json")
    for key in whole:
        path.write_text(json.dumps({k: v for k, v in whole.items() if k != key}))
        build_tables(*collect(tmp_path, Choices()))
        assert run(*NAIVE, f"output_dir={tmp_path}")["entropy"] == whole["entropy"], key
    assert len(list(path.parent.glob("result.json.damaged*"))) > 10


def test_a_level_that_lacks_a_key_is_damage(tmp_path):
    (stored,) = STORED.glob("*ladder*/result.json")
    result = read_result(Path(shutil.copy(stored, tmp_path)))
    del result["levels"][0]["information"]
    (tmp_path / "result.json").write_text(json.dumps(result))
    with pytest.raises(DamagedFileError, match="information"):
        read_result(tmp_path / "result.json")


def test_checkpoints_have_a_format_of_their_own(tmp_path):
    write_checkpoint(tmp_path / "a.ckpt", {})
    earlier = read_checkpoint(next(STORED.glob("*/checkpoints/*.ckpt")))["format"]
    assert earlier < read_checkpoint(tmp_path / "a.ckpt")["format"]
    write_checkpoint(tmp_path / "a.ckpt", {"format": CHECKPOINT_FORMAT + 1})
    with pytest.raises(RunError, match="later mice"):
        read_checkpoint(tmp_path / "a.ckpt")


def test_a_search_outlives_failed_trials_unless_all_fail(tmp_path):
    words = ["experiment=search", *NAIVE, "hydra.sweeper.n_trials=6", f"output_dir={tmp_path}"]
    shown = succeed(*words, "system.temperature=choice(-1,3)").stdout
    assert 0 < shown.count("  failed") < 6
    assert list(tmp_path.glob("sweeps/*/optimization_results.yaml"))
    failed = command(*words, "system.temperature=-1")
    assert (failed.returncode, "Traceback" in failed.stderr) == (1, False)
    assert "Every trial" in failed.stderr


def test_jobs_side_by_side_take_the_gpus_in_turn(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert [build_settings(config(), 4, job).device for job in range(3)] == [
        f"cuda:{index}" for index in (0, 1, 0)
    ]
    assert build_settings(config("device=cuda:1"), 4, 0).device == "cuda:1"
    assert build_settings(config(), 1, 1).device == "auto"


def test_apples_gpu_is_refused_with_the_reason_that_the_manual_gives():
    with pytest.raises(mice.InputError, match="double precision"):
        mice.Settings(device="mps")


def test_a_logger_learns_how_its_job_ended(tmp_path, monkeypatch):
    ends = []
    monkeypatch.setattr("pytorch_lightning.loggers.CSVLogger.finalize", lambda _, s: ends.append(s))
    words = [*NAIVE, "callbacks=learning_rate", f"output_dir={tmp_path}"]
    run(*words)
    with pytest.raises(mice.InputError, match="for particles"):
        run(*words, "method=surrogate")
    assert ends == ["success", "failed"]


def test_a_warning_is_shown_before_the_result_is_there(tmp_path, capsys):
    run(*NAIVE, "system.snapshots=20", f"output_dir={tmp_path}")
    assert "warning: Too few" in capsys.readouterr().err


def test_the_console_says_why_the_last_running_entropy_is_not_the_result(tmp_path, capsys):
    result = run(*TINY, "ladder.largest=2", "system.snapshots=3000", f"output_dir={tmp_path}")
    assert result["levels"][-1]["entropy"] > result["entropy"]
    assert "open edges" in capsys.readouterr().out
