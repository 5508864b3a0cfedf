"""HTTP: the API, event streams and the live page. routes.py lists every route."""
