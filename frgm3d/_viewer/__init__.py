"""Results as pictures and windows."""
