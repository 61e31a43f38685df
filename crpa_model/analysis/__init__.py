"""Several solves side by side: methods, schemes, and one node's capacity region."""
