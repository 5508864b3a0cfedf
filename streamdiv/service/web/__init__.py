"""HTTP: the API, event streams and the live page. app.py lists every route."""
