"""Arrays with nothing declared about them, at default settings, against their exact entropies."""

from pathlib import Path

import known
import numpy as np
from harness import arguments, deviation, run_all, table

from mice.systems import Ising
from mice.theory import onsager

options = arguments(__doc__, methods="ladder,chain")
methods = options.methods.split(",")
ising = Ising(temperature=2.5, size=128, snapshots=2000).sample(0).data.values
CASES = {
    "three-state Markov chain, 2000 x 1000": known.markov_chain(2000, 1000),
    "five independent states, 2000 x 32 x 32": known.independent_sites(2000, (32, 32)),
    "open crop of Ising at T = 2.5 (bulk), 2000 x 48 x 80": (
        ising[:, :48, :80],
        onsager(2.5).entropy,
    ),
    "Gaussian field, 2000 x 32 x 32": known.gaussian_field(2000, (32, 32), 0.5),
    "Gaussian field, 1000 x 16 x 16 x 16": known.gaussian_field(1000, (16, 16, 16), 0.5),
}
commands = []
Path(options.output_dir).mkdir(parents=True, exist_ok=True)
for index, (values, _) in enumerate(CASES.values()):
    path = Path(options.output_dir) / f"array_{index}.npy"
    np.save(path, values)
    commands += [f"system=file system.path={path} method={each}" for each in methods]
results = run_all(commands, options)
rows = []
for index, (name, (_, exact)) in enumerate(CASES.items()):
    key = "bulk_entropy" if "bulk" in name else "entropy"
    cells = (
        deviation(each, exact, key) for each in results[index * len(methods) :][: len(methods)]
    )
    rows.append([name, f"{exact:.4f}", *cells])
table(["data", "exact", *methods], rows)
