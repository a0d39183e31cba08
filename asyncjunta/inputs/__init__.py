"""The kinds of input. Each has a `Space`, for its features, and a `Source`, for its samples."""
