"""The compiled loops of the filters. Like the core's kernels, they see only arrays and sizes."""
