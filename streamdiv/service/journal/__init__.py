"""The journal: per pool, a snapshot and the rounds since, as a map from keys to checksummed values."""
