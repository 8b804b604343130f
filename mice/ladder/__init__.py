"""The ladder: entropy from the mutual information between ever larger blocks."""
