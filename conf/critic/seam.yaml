# Small networks that slide along the seam between the two blocks.
_target_: mice.ladder.critics.SeamCritic
width: 32
rank: 8
reach: 2
depth: 2
arm: 8
