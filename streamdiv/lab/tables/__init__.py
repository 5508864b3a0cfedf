"""Tables of items for `select`: delimited text, JSON records and NumPy files, and a distance matrix beside them."""
