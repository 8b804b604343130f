# The square-lattice Heisenberg model, on a torus.
_target_: mice.systems.Heisenberg
temperature: 1.0
field: 0.0
size: 64
snapshots: 2000
