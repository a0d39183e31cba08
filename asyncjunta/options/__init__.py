"""Options: how they are declared, checked and spelt. Nothing here is slow to import."""
