"""What the ladder and the chain share: streams of batches, the module, and the loop around it."""
