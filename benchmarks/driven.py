"""Rules, constraints, channels and single images, undeclared but for their channels."""

import time
from functools import partial

import known
import rules
from harness import arguments, table

import mice
from mice.systems import Automaton, Dimers


def simulated(system, seed):
    return system.sample(seed).data.values, system.reference()


def automaton(rule, noise, steps, size, count):
    name = f"rule {rule}, noise {noise}, {count} x {steps} x {size}"
    return name, partial(simulated, Automaton(rule, noise, size, steps, count))


GROUPS = {
    "rules": [
        automaton(90, 0.05, 64, 64, 200),
        automaton(150, 0.25, 48, 48, 400),
        automaton(30, 0.1, 40, 100, 300),
        automaton(110, 0.02, 24, 24, 2000),
        ("traffic, 500 x 48 x 80", partial(rules.traffic, 500, 48, 80)),
    ],
    "constraints": [
        ("dimers, 3000 x 16²", partial(simulated, Dimers(16, 3000))),
        ("dimers, 500 x 48²", partial(simulated, Dimers(48, 500))),
        ("ice by its vertices, 1000 x 40²", partial(rules.vertices, 1000, 40)),
        ("sandpile, 3000 x 24²", partial(rules.sandpile, 3000, 24)),
    ],
    "channels": [
        ("ice by its arrows, 1500 x 24² x 2", partial(rules.ice, 1500, 24)),
        ("three mixed fields, 1000 x 16² x 3", partial(rules.mixed_fields, 1000, (16, 16))),
        ("three mixed fields, 1000 x 8³ x 3", partial(rules.mixed_fields, 1000, (8, 8, 8))),
    ],
    "others": [
        ("rare bits, 20,000 x 100", partial(rules.rare_bits, 20_000)),
        ("Heisenberg rows, 2000 x 16 x 32", partial(rules.heisenberg_rows, 2000, (16, 32), 0.8)),
        ("one Gaussian image, 512²", partial(known.gaussian_field, 1, (512, 512), 0.5)),
        automaton(30, 0.1, 1024, 1024, 1),
    ],
}

if __name__ == "__main__":
    options = arguments(__doc__, groups=",".join(GROUPS), seed=0)
    rows, settings = [], mice.Settings(threads=1)
    for group in options.groups.split(","):
        for name, make in GROUPS[group]:
            (values, exact), started = make(seed=options.seed), time.process_time()
            channels = -1 if group == "channels" else "auto"
            found = mice.estimate_entropy(
                values, channels=channels, seed=options.seed, settings=settings
            )
            miss = f"{found.entropy - exact:+.4f} ± {found.error:.4f}"
            rows.append([name, f"{exact:.4f}", found.method, miss])
            rows[-1].append(round(time.process_time() - started))
            print(*rows[-1], *(each.code for each in found.warnings), flush=True)
    table(["data", "exact", "method", "estimate less exact", "CPU seconds"], rows)
