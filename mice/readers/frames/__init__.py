"""From the frames of any format to `Particles`."""
