"""One module a format. Each has read(path) and write(file, shape, suffix); `files` guards them."""
