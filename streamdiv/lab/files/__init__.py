"""The forms that users' files come in: JSON records, delimited rows, and the numbers and times inside them."""
