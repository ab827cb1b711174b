"""Files and other libraries' objects to and from `Shape`, and every check of input."""
