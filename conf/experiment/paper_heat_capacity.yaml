# @package _global_
# The supplement's heat capacities: T ds/dT against energy fluctuations.
method: ladder
temperatures:
  ising: [3.5, 3, 2.7, 2.5, 2.4, 2.3, 2.2, 2.1, 2, 1.8, 1.5]
  triangular: [4, 3, 2.5, 2, 1.5, 1.2, 1, 0.7, 0.5, 0.3, 0.1]
point: 0
system:
  temperature: ${oc.select:'temperatures.${hydra:runtime.choices.system}.${point}'}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system: ising,triangular
      point: range(11)
