"""Several solves side by side: methods, schemes, failures, upgrades, and one node's region."""
