"""Masks of what a volume shows: the body, the couch, the lungs and the spine."""
