# The paper's network: 1 to 3 convolutions by size, then two dense layers.
_target_: mice.ladder.critics.CnnCritic
filters: 16
pooled: 6
