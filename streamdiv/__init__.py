"""Keep the best few items of a changing set on show."""
