"""What `register` returns: its measures and its stored form. Nothing here knows of a search."""
