"""One class for each kind of site."""
