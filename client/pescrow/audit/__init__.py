"""Bundles, the offline verifier, and certificates."""
