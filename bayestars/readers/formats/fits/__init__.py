"""FITS: images and the planes beside them, event tables, target pixel files and cubes."""
