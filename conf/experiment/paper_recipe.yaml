# @package _global_
# The paper's own recipe, our baseline. Only the learning rate is ours: the authors' 7e-5 needs
# far more steps than a CPU can give.
defaults:
  - override /critic: cnn

transfer: temperature
split:
  train: 0.8
  validation: 0
ladder:
  objective: dv
  optimizer: adam
  learning_rate: 5.0e-4
  weight_decay: 1.0e-4
  batch_size: 128
  steps: 30000
  transfer_fraction: 0.1
  stop: plateau
  count: false
  largest: 256
  extrapolation: area
  audit_steps: 0
