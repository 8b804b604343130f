# Small networks that slide along the seam between the two blocks.
_target_: mice.ladder.critics.SeamCritic
width: 48
rank: 8
reach: 3
depth: 3
arm: 8
