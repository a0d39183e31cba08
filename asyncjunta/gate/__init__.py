"""The only way to the box. It counts, caches, batches and retries every query."""
