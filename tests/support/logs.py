from streamdiv.lab.logs import read_entries
from streamdiv.schema.text import open_text


def read_log(path, encoding=None, decimal=None, dates=None):
    with open_text(path, encoding) as text:
        yield from read_entries(text, decimal, dates)
