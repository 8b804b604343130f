import json
import os
import re

import pytest
from helpers import TINY, command, results, succeed


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_parallel_jobs_share_snapshots_and_outlive_a_failure(launcher, tmp_path):
    done = command(
        "-m",
        f"hydra/launcher={launcher}",
        *TINY,
        "system.temperature=-1,2.5",
        "method=ladder,chain",
        f"output_dir={tmp_path}",
        fresh=True,
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "temperature" in (tmp_path / "failures.log").read_text()
    found = list(results(tmp_path).values())
    assert len(found) == 2
    assert all(abs(each["entropy"] - each["reference"]) < 0.05 for each in found)
    assert len(list(tmp_path.glob("snapshots/*.npz"))) == 1


def test_two_jobs_with_one_folder_take_turns(tmp_path):
    succeed(
        "-m",
        "hydra/launcher=joblib",
        "hydra.launcher.n_jobs=2",
        *TINY,
        "system.temperature=2,2.0",
        f"output_dir={tmp_path}",
        fresh=True,
    )
    (folder,) = results(tmp_path)
    assert (folder / "log.txt").read_text().count("sampling") == 1


def test_each_kind_of_transfer_records_its_start(tmp_path):
    words = [
        *TINY,
        "critic=seam,cnn",
        "ladder.count=false",
        "ladder.largest=2",
        f"output_dir={tmp_path}",
    ]
    succeed("-m", *words, "transfer=temperature", "system.temperature=2,2.5,3")
    succeed("-m", *words, "transfer=none")
    found = results(tmp_path)
    for folder, result in found.items():
        starts = result["started_from"]
        if "T3_" in folder.name:
            assert starts == {"level_1x1": "scratch", "level_2x1": "level_1x1"}
        elif "T2.269_" in folder.name:
            assert set(starts.values()) == {"scratch"}
        else:
            (source,) = set(starts.values())
            assert ("T3_" if "T2.5_" in folder.name else "T2.5_") in source
            critics = [
                json.loads((each / "run.json").read_text())["critic"]
                for each in (folder, folder.with_name(source))
            ]
            assert critics[0] == critics[1]
    assert len(found) == 8


def test_wandb_works_offline_with_one_run_for_each_job(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k not in ("WANDB_API_KEY", "WANDB_MODE")}
    environment["NETRC"] = str(tmp_path / "no_login")
    words = [*TINY, "logger=wandb", "system.temperature=2,3", f"output_dir={tmp_path}"]
    succeed("-m", *words, env=environment, input="", fresh=True)
    succeed("-m", *words, env=environment, input="", fresh=True)
    for folder, result in results(tmp_path).items():
        files = sorted(folder.glob("wandb/offline-run-*/*.wandb"))
        assert len(files) == 2
        assert files[0].name == files[1].name
        records, resumed = (
            succeed("leet", "inspect", "--json", each, program="wandb", fresh=True).stdout
            for each in files
        )
        assert [bool(re.search('"resume": ?true', each)) for each in (records, resumed)] == [0, 1]
        for text in (
            "level_4x4/raw",
            "level_4x4/smoothed",
            "level_4x4/validation",
            "system.temperature=2,3",
            repr(result["entropy"])[:12],
        ):
            assert text in records
    succeed(tmp_path, "--wandb", program="mice-report", env=environment, fresh=True)
    assert list(tmp_path.glob("report/wandb/offline-run-*/files/media/images/*.png"))


PRE_EMPT = """
import os, signal
import pytorch_lightning as pl

class PreEmpt(pl.Callback):
    def on_train_batch_end(self, trainer, module, *_):
        if "CALM" not in os.environ and module.stage == "level_2x2":
            for step, number in ((7, signal.SIGTERM), (12, signal.SIGUSR2)):
                if trainer.global_step == step:
                    os.kill(os.getpid(), number)
"""


def test_a_pre_empted_job_is_requeued_and_changes_no_digit(tmp_path):
    (tmp_path / "pre_empt.py").write_text(PRE_EMPT)
    words = [
        *TINY,
        *("ladder.count=false", "ladder.largest=4", "+callbacks.mine._target_=pre_empt.PreEmpt"),
        # It stops the level at step 20, but only if its count survives the restart.
        *("callbacks=early_stopping", "callbacks.early_stopping.min_delta=9", "threads=1"),
    ]
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    succeed(*words, f"output_dir={tmp_path / 'calm'}", env={**environment, "CALM": "1"})
    launcher = ["-m", "hydra/launcher=submitit_local"]
    succeed(*launcher, *words, f"output_dir={tmp_path}", env=environment, timeout=120, fresh=True)
    ((folder, result),), (calm,) = results(tmp_path).items(), results(tmp_path / "calm").values()
    assert "Resuming level_2x2 from step 12" in (folder / "log.txt").read_text()
    assert result["levels"] == calm["levels"]
