"""Small tools that several parts use: background tasks, retry delays, TLS, paced sending, machine limits."""
