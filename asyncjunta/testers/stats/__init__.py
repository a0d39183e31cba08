"""The statistics: a sequential test of a mean, and how tests divide a risk among them."""
