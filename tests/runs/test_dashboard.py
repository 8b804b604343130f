"""How wandb is started. Nothing here reaches a server."""

import os
from unittest.mock import Mock

import pytest
import wandb
from helpers import succeed

from mice.errors import RunError
from mice.runs.dashboard import wandb_run

ASK = "from mice.runs.dashboard import wandb_mode; print(wandb_mode())"


def test_wandb_is_asked_for_the_login_and_the_mode(tmp_path):
    environment = {
        k: v for k, v in os.environ.items() if not k.startswith(("WANDB", "NETRC", "XDG"))
    }
    environment |= {"HOME": str(tmp_path), "WANDB_ERROR_REPORTING": "false"}
    options = {"cwd": tmp_path, "env": environment, "input": "", "fresh": True}
    settings = tmp_path / ".config/wandb/settings"
    settings.parent.mkdir(parents=True)
    settings.write_text("[default]\nbase_url = http://127.0.0.1:9\n")

    def mode():
        return succeed("-c", ASK, program="python", **options).stdout.strip()

    assert mode() == "offline"
    (tmp_path / "_netrc").write_text(f"machine 127.0.0.1:9\n login user\n password {'0' * 40}\n")
    assert mode() == "online"
    for command in ("offline", "disabled"):
        succeed(command, program="wandb", **options)
        assert mode() == command


def test_a_deleted_run_gets_a_new_id_and_keeps_it(tmp_path, monkeypatch):
    def init(**options):
        if options["id"] in refused or "all" in refused:
            raise wandb.errors.CommError("run was previously created and deleted")
        return Mock(**options)

    refused = {"old"}
    monkeypatch.setattr(wandb, "init", init)
    with wandb_run(tmp_path, "offline", resumed=True, id="old") as first:
        assert (first.id != "old", first.resume) == (True, None)
    with wandb_run(tmp_path, "offline", resumed=True, id="old") as second:
        assert (second.id, second.resume) == (first.id, "allow")
    refused.add("all")
    with pytest.raises(RunError, match="offline"), wandb_run(tmp_path, "offline", id="old"):
        pass
