"""Problem files and grid formats, which make a problem."""
