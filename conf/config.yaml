defaults:
  - _self_
  - system: ising
  - critic: seam
  - logger: csv
  - trainer: default
  - callbacks: none
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

method: auto    # or ladder, surrogate, chain, compression, naive
measure: entropy  # or local: a map and a series. See docs/maps.md, also for informations.
transfer: size  # or temperature, none
seed: 0
output_dir: outputs

# mice/settings.py explains each key of ladder, chain, surrogate and split.
ladder:
  steps: 400
  batch_size: 256
  learning_rate: 0.01
  weight_decay: 0.0
  optimizer: soap
  stop: schedule
  transfer_fraction: 0.25
  audit_steps: 200
  noise: 1.0e-4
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
  weight_decay: 0.0
  optimizer: soap
  stop: schedule
  transfer_fraction: 0.25
  audit_steps: 200
  noise: 2.5e-4
  width: 64
  context: 56
  layers: auto

surrogate:
  cutoff: 2.5
  knots: 24
  triplets: auto
  effort: 1.0
  audit_steps: 300

# The default system.resolution of the simulated particles. For the chain and the surrogate,
# auto is no pixels.
resolutions:
  ladder: 10
  compression: 10
  naive: 10
  chain: auto
  surrogate: auto
  auto: auto
  auto_2d: ${resolutions.ladder}  # For the jammed disks, which keep their pixels.

split:
  train: auto
  validation: auto

device: auto        # or cpu, cuda, cuda:N
precision: 32-true  # or bf16-mixed
threads: auto       # auto shares the cores among the jobs of a joblib sweep
progress: true

hydra:
  output_subdir: null
  callbacks:
    table:
      _target_: mice.runs.sweep.SweepTable
  job:
    name: mice
    chdir: false
  run:
    dir: .
  sweep:
    dir: ${output_dir}/sweeps/${now:%Y-%m-%d_%H-%M-%S_%f}
    subdir: ""
