"""Many shapes at once."""
