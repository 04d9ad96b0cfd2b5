"""Other premises from which the whole search is run again, to compete with its first answer."""
