"""The error of each method at default settings, on the three spin systems."""

from harness import arguments, deviation, run_all, table

POINTS = [
    *(("ising", 0, t) for t in (1.5, 2, 2.269, 2.5, 4)),
    *(("triangular", 0, t) for t in (0.1, 0.3, 0.5, 1, 3)),
    *(("xy", 0, t) for t in (0.1, 0.5, 0.9, 1.2, 3)),
    *(("xy", *point) for point in ((0.1, 0.5), (1, 0.1), (1, 0.9))),
]

options = arguments(__doc__, methods="ladder,chain,compression,naive", seed=0)
methods = options.methods.split(",")
commands = [
    (
        f"system={system} system.field={field} system.temperature={temperature} method={method} "
        f"seed={options.seed}" + " chain.layers=0" * (method == "chain")
    )
    for method in methods
    for system, field, temperature in POINTS
]
results = run_all(commands, options)
rows = []
for index, point in enumerate(POINTS):
    found = results[index :: len(POINTS)]
    cells = [
        deviation(each)
        if method in ("ladder", "chain")
        else f"{each['entropy'] - each['reference']:+.3f}"
        for method, each in zip(methods, found, strict=True)
    ]
    rows.append([*point, f"{found[0]['reference']:.4f}", *cells])
table(["system", "H", "T", "reference", *methods], rows)
