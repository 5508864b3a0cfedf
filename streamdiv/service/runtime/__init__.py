"""Small tools that several parts use: background tasks, retry delays, TLS and paced sending."""
