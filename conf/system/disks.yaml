# Soft disks of diameters 1 and 1.4, quenched from random positions. They jam near 0.84.
_target_: mice.systems.Disks
packing_fraction: 0.84
box: 48.0  # the side, in small diameters
snapshots: 100
# Pixels per small diameter.
resolution: ${oc.select:resolutions.${method}_2d,${oc.select:resolutions.${method},auto}}
species: auto  # true tells the two sizes apart with pixels too
phase: auto
