# Snapshots of a lattice from your own file. See docs/files.md.
_target_: mice.readers.File
path: ???          # a file, a folder or a glob
key: null          # the array in an npz, HDF5, NetCDF or MATLAB file; [u,v] are channels
shape: null        # one snapshot's sides, such as [8,8]
columns: null      # a table's site columns, such as '3:' or [3,67]
labels: null       # the keys or columns that tell ensembles apart; [] pools them
select: null       # the label values to keep, such as {T:2.5}, or a range, {T:[2.2,2.4]}
header: null       # the bytes before the first snapshot of a raw binary file
channels: auto     # the axis that holds a site's several values, such as -1
temperature: null  # selects on the file's temperature label, or else tags the run
field: null        # likewise for the field
kind: auto         # discrete, angle, real or direction
periodic: auto     # true, false, or a flag per axis
mask: null         # a key in the same file, or a file, that is true at the sites
homogeneous: null  # whether all sites are alike; null detects it
symmetries: []
angle_unit: auto   # radians, degrees or turns
regions: null      # two masks, for the information between them: files, keys or slices
second: null       # the keys that differ for a second field, such as {key:v}
