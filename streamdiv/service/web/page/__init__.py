"""The live page: its static files, and the private routes that it polls."""
