# Frames of particles from your own file. See docs/files.md.
_target_: mice.readers.ParticleFile
path: ???               # a LAMMPS dump, XYZ, GSD, npy or npz file, a folder or a glob
key: null               # the array of positions in an npz file
box: null               # the side lengths, if the file gives none
periodic: auto          # true, false, or a flag per axis; auto follows the file
symmetries: []
temperature: null       # tags the run for the report
packing_fraction: null  # likewise
resolution: auto        # pixels per unit length
species: false          # whether to tell the particles' types apart
