"""From text to a table of sites and labels."""
