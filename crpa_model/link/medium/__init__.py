"""What supplies capacity: radios on separate bands, or radios that share the air."""
