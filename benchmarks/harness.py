"""Runs the `mice` command as a user would, and prints Markdown tables."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

MICE = Path(sys.executable).with_name("mice")


def arguments(description, **extra):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--output-dir", default="outputs/benchmarks", help="finished runs are reused"
    )
    parser.add_argument("--jobs", type=int, default=2, help="runs side by side, on one thread each")
    for name, default in extra.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    return parser.parse_args()


def timed(*words, command=MICE, **environment):
    """The command's output, its wall time in seconds, its peak memory in GB, and its CPU time."""
    started = time.monotonic()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            [command, *words], stdout=output, stderr=output, env=os.environ | environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        wall, cpu = time.monotonic() - started, usage.ru_utime + usage.ru_stime
        return output.read(), wall, usage.ru_maxrss / 2**20, cpu


def mice(overrides, output_dir, **how):
    """The content of the run's result.json, with its `folder`, `wall`, `cpu` and `memory`."""
    words = overrides.split() if isinstance(overrides, str) else overrides
    text, wall, memory, cpu = timed(*words, f"output_dir={output_dir}", "progress=false", **how)
    if "stored in " not in text:
        sys.exit(f"mice {' '.join(words)} failed:\n{text}")
    folder = Path(text.rpartition("stored in ")[2].strip())
    result = json.loads((folder / "result.json").read_text())
    return {**result, "folder": folder, "wall": wall, "memory": memory, "cpu": cpu}


def run_all(commands, options):
    shared = " threads=1" if options.jobs > 1 else ""
    with ThreadPoolExecutor(options.jobs) as pool:
        return list(pool.map(lambda each: mice(each + shared, options.output_dir), commands))


def deviation(result, exact=None, key="entropy", digits=4):
    exact = result["reference"] if exact is None else exact
    return f"{result[key] - exact:+.{digits}f} ± {result['error']:.{digits}f}"


def table(headings, rows):
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
