"""PSF files and objects, as observatories and other packages publish them."""
