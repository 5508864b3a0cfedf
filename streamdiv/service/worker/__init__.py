"""Runs the rounds of many pools, off the event loop. Knows no transport."""
