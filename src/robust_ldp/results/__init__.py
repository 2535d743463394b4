"""The tree of results, with its wording. Each node builds a document."""
