# Snapshots of a lattice from your own file. See docs/files.md.
_target_: mice.readers.File
path: ???          # a file, a folder or a glob
key: null          # the array in an npz, HDF5 or MATLAB file
shape: null        # one snapshot's sides, such as [8,8]
columns: null      # a table's site columns, such as '3:' or [3,67]
labels: null       # the keys or columns that tell ensembles apart; [] pools them
select: null       # the label values to keep, such as {T:2.5}
temperature: null  # selects on the file's temperature label, or else tags the run
field: null        # likewise for the field
kind: auto         # discrete, angle or real
periodic: auto     # true, false, or a flag per axis
symmetries: []
angle_unit: auto   # radians, degrees or turns
