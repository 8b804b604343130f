"""A level is measured on a thread while the next one trains."""

from dataclasses import replace

import pytest
from helpers import quick
from ladder.test_spanning import Kept

from mice.api import estimate
from mice.systems import XY


class Diary(Kept):
    """Notes when each stage is begun and when it is stored, and may stop the run at one."""

    def __init__(self, stop_at=None):
        self.events, self.stop_at = [], stop_at

    def progress(self, stage, done=0, total=None):
        if stage == self.stop_at:
            raise TimeoutError
        self.events.append(("trains", stage))

    def save(self, stage, checkpoint):
        self.events.append(("stored", stage))
        self[stage] = checkpoint

    def overlaps(self):
        begun = self.events.index(("trains", "level_2x1"))
        return begun < self.events.index(("stored", "level_1x1"))


@pytest.fixture
def climb(monkeypatch):
    monkeypatch.setattr("mice.ladder.climber.cpu_count", lambda: 2)
    data = XY(size=16, snapshots=100).sample(0).data
    settings = quick(steps=32, largest=4, audit_steps=32, noise=2e-3)
    return lambda diary, **more: estimate(data, "ladder", 0, replace(settings, **more), diary)


def test_the_overlap_changes_no_digit(climb):
    serial, overlapped = Diary(), Diary()
    assert climb(serial, threads=1) == climb(overlapped)
    assert overlapped.overlaps()
    assert not serial.overlaps()
    assert serial["audit"]["measurement"]["value"] == overlapped["audit"]["measurement"]["value"]


def test_a_stop_while_a_level_is_measured_resumes_to_the_same_result(climb):
    stopped = Diary(stop_at="level_2x2")
    with pytest.raises(TimeoutError):
        climb(stopped)
    assert set(stopped) == {"site", "level_1x1"}
    stopped.stop_at = None
    assert climb(stopped) == climb(Diary())
