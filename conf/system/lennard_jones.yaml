# A Lennard-Jones liquid near its triple point, in reduced units.
_target_: mice.systems.LennardJones
temperature: 0.75
density: 0.85
particles: 864
snapshots: 100
dimension: 3
mixture: none  # or kob_andersen
start: fluid   # or crystal, with a density such as 0.98
resolution: ${oc.select:resolutions.${method},auto}  # pixels per σ
species: auto
phase: auto
