"""The back end that composes RTK's projectors with ITK's warper, on the CPU or with CUDA."""
