"""Work that depends on the medium alone: patches, multiscale bases and their store."""
