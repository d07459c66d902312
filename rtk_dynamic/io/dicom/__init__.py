"""DICOM. Needs pydicom."""
