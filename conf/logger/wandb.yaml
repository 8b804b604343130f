# One wandb run for each job, beside curves.csv.
name: wandb
project: mice
entity: null
group: null  # by default, the jobs of one sweep command
mode: auto   # as wandb is set up, but offline if you are not logged in
