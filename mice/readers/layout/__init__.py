"""What the axes of a stored array mean."""
