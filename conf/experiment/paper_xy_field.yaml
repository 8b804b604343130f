# @package _global_
# Fig. 3: XY in a field, up to blocks of 32 x 16.
defaults:
  - override /system: xy

method: ladder
transfer: temperature
system:
  snapshots: 2000
ladder:
  largest: 512
  transfer_fraction: 0.5  # The steps in temperature are wide.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.field: 0.03,0.1,0.3,1
      system.temperature: 3,2.4,2,1.7,1.5,1.35,1.2,1.05,0.9,0.5,0.1
