"""What is optimised: quality, dispersion, distances and constraints."""
