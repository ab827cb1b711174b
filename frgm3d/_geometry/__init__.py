"""Shapes and what is measured on them: samples, normals, geodesics, descriptors."""
