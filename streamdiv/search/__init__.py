"""The search methods and the bound: arrays in, arrays out."""
