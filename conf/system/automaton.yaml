# Space-time diagrams of an elementary cellular automaton with noise, on a ring.
_target_: mice.systems.Automaton
rule: 90
noise: 0.05
size: 64
steps: 64
snapshots: 400
