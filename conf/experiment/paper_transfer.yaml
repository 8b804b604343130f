# @package _global_
# The supplement's transfer learning: starting from a hotter run, against the level below.
method: ladder
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      transfer: size,temperature
      system.temperature: range(3.5,1.45,-0.1)
