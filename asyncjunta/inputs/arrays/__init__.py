"""Arrays of any rank, and pictures."""
