"""One loop, and one file for each way to set prices."""
