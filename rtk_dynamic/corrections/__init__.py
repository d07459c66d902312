"""The beam and the panel: from what a scanner measures to line integrals at one energy, with a weight for each ray.

`Frames` holds what a scan says, and `State` what is believed of it. `measurement` inverts the model of a frame,
`estimate` improves a state, and `conversion` applies it. `pipeline.correcting.Corrector` keeps both between levels.

A constant that is marked as chosen was set with simulated scans in view. None was tuned on a real scanner.
"""
