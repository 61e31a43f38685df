"""Where a study's cases run: in this process, in local ones, or on a cluster."""
