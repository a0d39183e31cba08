"""What programs take: bytes, lines, files, flags and environment variables."""
