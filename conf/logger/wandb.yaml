# One wandb run for each job, beside curves.csv.
name: wandb
project: mice
entity: null
group: null  # by default, the jobs of one sweep command
mode: auto   # online if you are logged in, and offline if not
