"""Files in, figures out: replay, compare, workloads and table readers."""
