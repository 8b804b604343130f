# The equilibrium fluid of hard disks of unit diameter.
_target_: mice.systems.HardDisks
packing_fraction: 0.5
box: 48.0  # the side, in diameters
snapshots: 400
dimension: 2  # 3 for spheres, with a box such as 14 and a packing fraction of at most 0.49
resolution: ${oc.select:resolutions.${method},auto}  # pixels per small diameter
phase: auto
