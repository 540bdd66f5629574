"""Adapters for other simulation packages."""
