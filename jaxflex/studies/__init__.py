"""Long batches: chunks, devices and checkpoints."""
