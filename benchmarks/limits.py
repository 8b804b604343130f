"""Mutual information against its analytic limits: high temperature, order, and harmonic spins."""

import math

from harness import arguments, run_all, table

from mice import theory

hot = "system.temperature=10 ladder.only=[16,8] ladder.noise=1e-5"
cold = "system=xy system.temperature=0.1 ladder.only=[32,16] system.field="
CASES = {
    f"system=ising {hot}": theory.ising_high_temperature_information(16, 10),
    f"system=xy {hot}": theory.xy_high_temperature_information(16, 10),
    f"system=triangular {hot}": theory.ising_high_temperature_information(31, 10),
    f"{cold}0.1": theory.harmonic_information((16, 32), 0.1, 64),
    f"{cold}1": theory.harmonic_information((16, 32), 1.0, 64),
}

*results, ordered = run_all([*CASES, "system.temperature=1"], arguments(__doc__))
rows = []
for (command, limit), result in zip(CASES.items(), results, strict=True):
    value, error = (result["levels"][0][key] for key in ("information", "error"))
    rows.append(
        [f"`{command}`", f"{value:.4f} ± {error:.4f}", f"{limit:.4f}", f"{value / limit - 1:+.1%}"]
    )
table(["settings", "M", "limit", "difference"], rows)
worst = max(abs(level["information"] - math.log(2)) for level in ordered["levels"])
print(f"Ising at T = 1: every M is within {worst:.4f} of ln 2, and s = {ordered['entropy']:.5f}.")
