# @package _global_
# Less bias from training. Sampling noise falls only with more snapshots.
ladder:
  steps: 1500
  learning_rate: 0.006
  audit_steps: 600
  noise: 5.0e-5
chain:
  steps: 8000
  learning_rate: 0.003
  width: 128
  context: 80
  audit_steps: 600
  noise: 1.0e-4
