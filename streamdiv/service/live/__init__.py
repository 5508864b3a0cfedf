"""Watching the daemon: event streams, explanations, JSON Schemas and the live page."""
