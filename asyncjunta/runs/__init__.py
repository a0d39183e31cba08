"""From a question to a report: `questions` drives the testers, `conduct` runs it all."""
