"""From what a user hands in to what an estimator can use: checked, coded and split."""
