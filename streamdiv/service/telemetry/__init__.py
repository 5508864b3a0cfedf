"""What the daemon tells its operator: logs, metrics and readiness."""
