# submitit on Slurm. A job that is pre-empted or runs out of time is requeued, and resumes.
defaults:
  - submitit_slurm

timeout_min: 240
cpus_per_task: 2
mem_gb: 4
max_num_timeout: 20
additional_parameters:
  requeue: true
