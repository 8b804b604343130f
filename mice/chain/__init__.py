"""The chain: entropy as that of one site, or one particle, given those before it."""
