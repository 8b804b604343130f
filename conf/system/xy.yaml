# The square-lattice XY model, on a torus.
_target_: mice.systems.XY
temperature: 0.9
field: 0.0
size: 64
snapshots: 4000
