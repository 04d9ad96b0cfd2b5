"""All that is compiled: painting, the likelihood, its derivatives, and the jump moves."""
