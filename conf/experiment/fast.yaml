# @package _global_
# A first look: fewer steps and a shorter evaluation.
ladder:
  steps: 120
  audit_steps: 0
  noise: 3.0e-4
chain:
  steps: 400
  audit_steps: 0
  noise: 8.0e-4
