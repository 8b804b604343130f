"""The surrogate: fit a model to the frames, simulate it, and integrate its free energy."""
