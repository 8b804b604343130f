# Close-packed dimers on a square torus.
_target_: mice.systems.Dimers
size: 32
snapshots: 1000
