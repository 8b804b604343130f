"""Molecules: which atoms form them, and the rigid shapes that stand for them."""
