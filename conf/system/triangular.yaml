# The triangular Ising antiferromagnet, on a torus.
_target_: mice.systems.Triangular
temperature: 1.0
field: 0.0
size: 66  # a multiple of 3 fits the three sublattices
snapshots: 5000
