"""Turns events in their producers' own shape into changes: decode, map, embed. Start at source.py."""
