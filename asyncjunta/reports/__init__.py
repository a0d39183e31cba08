"""What a run found, and its forms: JSON, terminal and HTML."""
