"""Methods and schemes on a fixed suite: a study whose grid is the suite."""
