"""Items, settings and rounds, with no I/O, clock or asyncio."""
