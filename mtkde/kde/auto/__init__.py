"""The default model, which chooses its kernels and their weights from the events."""
