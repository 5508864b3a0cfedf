"""The endless streams of `streamdiv demo`. Everything in them is made up."""
