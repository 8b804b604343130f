# The 80:20 Lennard-Jones mixture of Kob and Andersen, as a warm liquid.
defaults:
  - lennard_jones
  - _self_

temperature: 1.0
density: 1.2
mixture: kob_andersen
