# @package _global_
# Optuna searches for the critic that gives the lowest entropy. Needs the extra `optuna`.
defaults:
  - override /hydra/sweeper: optuna

method: ladder  # Under auto, the chain would stand in for a weak critic.

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 12
    n_jobs: 1
    max_failure_rate: 1.0  # It is judged for each batch, and a batch is one trial.
    sampler:
      seed: 0
    params:
      critic.width: choice(8,16,32,64)
      critic.reach: range(1,3)
      ladder.learning_rate: tag(log,interval(0.002,0.03))
