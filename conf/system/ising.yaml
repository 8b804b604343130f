# The square-lattice Ising ferromagnet, on a torus.
_target_: mice.systems.Ising
temperature: 2.269
field: 0.0
size: 64
snapshots: 5000
update: cluster  # or metropolis, as in the paper
