# Frames of particles from your own file. See docs/files.md.
_target_: mice.readers.ParticleFile
path: ???               # a trajectory, a folder or a glob
key: null               # the array of positions in an npz, HDF5 or MATLAB file
columns: null           # the meanings of a table's columns, such as 'frame x y'
box: null               # the sides, or a cell with a vector in each row, if the file gives none
topology: null          # the file that names the atoms of an XTC, TRR, DCD or NetCDF file
select: null            # the types or names to keep, such as OW or [1,2]
frames: null            # a slice, such as '100::5'
masses: null            # in daltons: a number, a list by species, or {Ar:39.95}
length_unit: null       # angstrom, nm or a number of metres
energy_unit: null       # eV, kcal/mol, kJ/mol, hartree or joules, if the file does not say
forces: auto            # false, or the key or column that holds them
energies: auto          # likewise; a LAMMPS dump needs the column, such as c_pe
periodic: auto          # true, false, or a flag per axis; auto follows the file
symmetries: []
temperature: null       # tags the run for the report
pressure: 0             # in bar, for the free energy
packing_fraction: null  # likewise
resolution: auto        # pixels per unit length
species: auto           # whether to tell the particles' types apart
phase: auto             # fluid or solid
molecules: auto         # false takes bonded atoms as free
