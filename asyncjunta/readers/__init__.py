"""Reading users' files: the values as they were meant, or an error that names the cause and fix."""
