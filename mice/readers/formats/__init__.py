"""A module for each format, or for the few that one program writes."""
