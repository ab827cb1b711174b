"""One module a format. `files` guards them.

Each has `read(path)`, which returns a `Shape`, and `write(file, shape, suffix)`, which names what it had to leave out.
"""
