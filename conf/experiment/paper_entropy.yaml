# @package _global_
# Fig. 1: the entropy of the three spin systems, against the baselines.
temperatures:
  ising: [4, 3, 2.5, 2.269, 2, 1.5]
  triangular: [3, 2, 1, 0.5, 0.3, 0.1]
  xy: [3, 2, 1.2, 0.9, 0.5, 0.1]
point: 0
system:
  temperature: ${oc.select:'temperatures.${hydra:runtime.choices.system}.${point}'}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system: ising,triangular,xy
      method: ladder,chain,compression,naive
      point: range(6)
