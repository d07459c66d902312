"""The beam and the panel: from what a scanner measures to line integrals at one energy, with a weight for each ray."""
