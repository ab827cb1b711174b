"""Rough maps brought down to the noise level. A refiner does not decide between them."""
