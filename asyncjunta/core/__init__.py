"""What every layer shares: options and their checks, values, names and small types."""
