"""Rough maps, from two described shapes. A proposer refines nothing on the dense data, and passes no verdict."""
