# @package _global_
# Fig. 3: XY in a field, up to blocks of 32 x 16.
defaults:
  - override /system: xy

transfer: temperature
system:
  snapshots: 2000
ladder:
  largest: 512
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.field: 0.1,0.4,1
      system.temperature: 3,2,1.5,1.2,0.9,0.1
