# @package _global_
# Fig. 4: soft disks across jamming. system.box=150 is the paper's size.
defaults:
  - override /system: disks

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.packing_fraction: range(0.76,0.91,0.02)
