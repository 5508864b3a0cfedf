"""Small tools that several parts use: background tasks, ways to wait, retry delays, TLS and machine limits."""
