# @package _global_
# Fig. 2: M as a probe of the Ising model, from ln 2 when cold to the high-temperature law.
method: ladder
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.temperature: 10,6,4,3,2.7,2.5,2.4,2.3,2.2,2.1,2,1.5,1
