"""The quick search for good sets of senders, compiled."""
