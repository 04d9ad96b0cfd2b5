"""From a file or object to a raw image or table. Nothing here interprets the numbers."""
