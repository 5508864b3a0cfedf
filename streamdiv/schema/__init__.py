"""Changes, settings, selections and their errors, as typed structs."""
