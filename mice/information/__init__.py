"""The mutual information between two fields, or between two regions."""
