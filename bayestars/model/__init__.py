"""PSFs, priors, expected counts and the likelihood, compiled and as a PyMC model."""
