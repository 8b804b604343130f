"""Wall time and memory of whole commands, start-up and sampling included. Needs an idle machine."""

import subprocess
import sys
import tempfile

from harness import arguments, mice, table, timed

GROUPS = {
    "main": ["", "experiment=fast", "method=chain", "system=xy", "system=lennard_jones"],
    "temperatures": [f"system.temperature={t}" for t in (1.5, 2, 2.5, 4)],
    "scale": ["system.snapshots=50000", "system.size=202"],
    "disks": [
        "system=disks",
        "system=disks_paper system.snapshots=16 system.packing_fraction=0.86",
    ],
    "options": ["threads=1", "precision=bf16-mixed", "experiment=precise"],
    "busy": [],
}

options = arguments(__doc__, groups=",".join(GROUPS))
rows = [[f"`mice {word}`", f"{timed(word)[1]:.2f}", "", ""] for word in ("--help", "sytem=xy")]
for command in (each for group in options.groups.split(",") for each in GROUPS[group]):
    with tempfile.TemporaryDirectory() as fresh:
        result = mice(command, fresh)
    miss = "" if result["reference"] is None else f"{result['entropy'] - result['reference']:+.4f}"
    rows.append(
        [
            f"`mice {command}`".replace(" `", "`"),
            f"{result['wall']:.0f}",
            f"{result['memory']:.2f}",
            miss,
        ]
    )
if "busy" in options.groups:
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2)]
    try:
        for command in ("threads=auto", "threads=1"):
            with tempfile.TemporaryDirectory() as fresh:
                wall = mice(command, fresh)["wall"]
            rows.append([f"`mice {command}`, beside two busy processes", f"{wall:.0f}", "", ""])
    finally:
        for process in others:
            process.kill()
table(["command", "seconds", "GB", "error"], rows)
