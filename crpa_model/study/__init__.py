"""Studies: many solves over a grid of parameters, kept in a folder and summarised."""
