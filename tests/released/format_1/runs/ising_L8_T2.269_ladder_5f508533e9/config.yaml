method: ladder
transfer: size
seed: 0
output_dir: format_1
ladder:
  steps: 20
  batch_size: 256
  learning_rate: 0.01
  weight_decay: 0
  optimizer: soap
  stop: schedule
  transfer_fraction: 0.25
  audit_steps: 0
  noise: 0.001
  objective: infonce
  largest: 8
  only: null
  count: true
  extrapolation: fit
  smallest_block: true
chain:
  steps: 1800
  batch_size: 1024
  learning_rate: 0.005
  weight_decay: 0
  optimizer: soap
  stop: schedule
  transfer_fraction: 0.25
  audit_steps: 200
  noise: 0.00025
  width: 64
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
threads: 1
progress: false
system:
  _target_: mice.systems.Ising
  temperature: 2.269
  field: 0
  size: 8
  snapshots: 100
  update: cluster
critic:
  _target_: mice.ladder.critics.SeamCritic
  width: 4
  rank: 8
  reach: 2
  depth: 2
  arm: 8
logger:
  name: csv
