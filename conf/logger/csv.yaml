# Training curves go to curves.csv in the run's folder.
name: csv
