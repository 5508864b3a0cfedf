"""The HTML report of a comparison: one file, with its plots as SVG and no script."""
