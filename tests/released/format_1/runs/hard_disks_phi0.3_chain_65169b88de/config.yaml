method: chain
transfer: size
seed: 0
output_dir: outputs
ladder:
  steps: 400
  batch_size: 256
  learning_rate: 0.01
  weight_decay: 0
  optimizer: soap
  stop: schedule
  transfer_fraction: 0.25
  audit_steps: 200
  noise: 0.0001
  objective: infonce
  largest: auto
  only: null
  count: true
  extrapolation: fit
  smallest_block: true
chain:
  steps: 8
  batch_size: 1024
  learning_rate: 0.005
  weight_decay: 0
  optimizer: soap
  stop: schedule
  transfer_fraction: 0.25
  audit_steps: 0
  noise: 0.00025
  width: 4
  context: 56
resolutions:
  ladder: 10
  chain: auto
  compression: 10
  naive: 10
split:
  train: auto
  validation: auto
device: auto
precision: 32-true
threads: auto
progress: true
system:
  _target_: mice.systems.HardDisks
  packing_fraction: 0.3
  box: 8
  snapshots: 40
  dimension: 2
  resolution: auto
critic:
  _target_: mice.ladder.critics.SeamCritic
  width: 32
  rank: 8
  reach: 2
  depth: 2
  arm: 8
logger:
  name: csv
