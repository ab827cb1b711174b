"""What every other part stands on: errors, type names, compiling, threads, late imports and the k-d tree."""
