"""What a study is: its grid, its cases, and what tells it from another."""
