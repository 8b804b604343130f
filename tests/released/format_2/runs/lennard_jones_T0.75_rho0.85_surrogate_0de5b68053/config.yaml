method: auto
transfer: none
seed: 0
output_dir: o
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
surrogate:
  cutoff: 2
  knots: 12
  triplets: false
  effort: 0.05
  audit_steps: 0
resolutions:
  ladder: 10
  compression: 10
  naive: 10
  chain: auto
  surrogate: auto
  auto: auto
  auto_2d: 10
split:
  train: auto
  validation: auto
device: auto
precision: 32-true
threads: 1
progress: true
system:
  _target_: mice.systems.LennardJones
  temperature: 0.75
  density: 0.85
  particles: 108
  snapshots: 24
  dimension: 3
  mixture: none
  start: fluid
  resolution: auto
  species: auto
  phase: auto
critic:
  _target_: mice.ladder.critics.SeamCritic
  width: 32
  rank: 8
  reach: 2
  depth: 2
  arm: 8
logger:
  name: csv
trainer:
  gradient_clip_val: null
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  detect_anomaly: null
  profiler: null
  log_every_n_steps: null
  enable_progress_bar: null
  enable_model_summary: null
callbacks: {}
