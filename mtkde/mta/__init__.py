"""Multi-task averaging on plain arrays."""
