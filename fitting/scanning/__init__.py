"""Relaxed torsion scans of a model's molecule, with any ASE calculator."""
