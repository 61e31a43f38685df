"""Plain data: networks, problems, utilities and solutions."""
