# @package _global_
# Fig. 4C: the effect of the pixels, on hard disks, whose entropy is known.
defaults:
  - override /system: hard_disks

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.resolution: 2.5,5,10,20
