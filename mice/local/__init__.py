"""The entropy of each site of each snapshot: as a map, as a series, or given another field."""
