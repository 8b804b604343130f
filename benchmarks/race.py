"""Error against wall time: the paper's recipe and our methods, on the same snapshots."""

from concurrent.futures import ThreadPoolExecutor

from harness import arguments, mice, table
from matplotlib.figure import Figure

POINTS = {
    "Ising, T = 2.269": "system=ising",
    "triangular, T = 0.3": "system=triangular system.temperature=0.3",
}
OURS = {
    "ladder": ["experiment=fast ladder.steps=30", "experiment=fast", ""],
    "chain": ["method=chain experiment=fast", "method=chain"],
    "compression": ["method=compression"],
}

options = arguments(__doc__, cap=1200.0, figure="docs/figures/race.png", only="")
POINTS = {name: point for name, point in POINTS.items() if options.only in name}


def race(point):
    """Each method's runs as (seconds, |error|, settings). Sampling is left out of the times."""

    def run(settings, folder=options.output_dir):
        result = mice(f"{point} {settings} threads=1", folder)
        seconds = result["seconds"]["total"] - result["seconds"]["sampling"]
        return seconds, abs(result["entropy"] - result["reference"]), settings, result

    def typical(settings):
        """The default's median of three, since a run so short feels every change in the machine."""
        again = [] if settings else [f"{options.output_dir}/repeat_{k}" for k in (1, 2)]
        found = [run(settings, folder) for folder in (options.output_dir, *again)]
        return sorted(found, key=lambda each: each[0])[len(found) // 2]

    recipe = [run(f"experiment=paper_recipe ladder.steps={steps}") for steps in (100, 500)]
    # The longest run gets what is left of the cap.
    per_step = recipe[-1][3]["seconds"]["training"] / 500
    left = options.cap - sum(each[0] for each in recipe) - (recipe[-1][0] - 500 * per_step)
    recipe.append(
        run(f"experiment=paper_recipe ladder.steps={max(600, int(left / per_step / 100) * 100)}")
    )
    runs = {method: [typical(each) for each in settings] for method, settings in OURS.items()}
    return {"paper's recipe": recipe, **runs}


with ThreadPoolExecutor(options.jobs) as pool:
    results = dict(zip(POINTS, pool.map(race, POINTS.values()), strict=True))

figure = Figure(figsize=(1.6 + 2.9 * len(POINTS), 3.1), layout="constrained")
panels = figure.subplots(1, len(POINTS), sharey=True, squeeze=False)[0]
for axes, (name, runs) in zip(panels, results.items(), strict=True):
    for method, found in runs.items():
        axes.loglog(*zip(*(each[:2] for each in found), strict=True), "o-", ms=4, label=method)
    axes.set(title=name, xlabel="wall time on one core (s)", ylabel="|error in s| (nats)")
    axes.label_outer()
    rows = [
        (m, f"`{r[2]}`" if r[2] else "", f"{r[0]:.0f}", f"{r[1]:.4f}")
        for m, found in runs.items()
        for r in found
    ]
    table([name, "settings", "seconds", "error"], rows)
    seconds, best = min(runs["paper's recipe"], key=lambda each: each[1])[:2]
    sooner = [f"{seconds / each[0]:.0f} times" for each in runs["ladder"] if each[1] <= best]
    print(
        f"Ladder runs that match the recipe's best are sooner by: {', '.join(sooner) or 'none'}\n"
    )
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
figure.savefig(options.figure, dpi=160)
