"""Several settings on one log: the runs, their figures and tests, and the report."""
