"""Running jump chains, and reading their draws."""
