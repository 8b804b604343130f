# Soft disks in the paper's box, which holds 14,000 to 17,000 of them.
defaults:
  - disks
  - _self_

box: 150.0
