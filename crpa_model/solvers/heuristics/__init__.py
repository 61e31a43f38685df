"""Plans that prove nothing themselves, set beside a true bound."""
