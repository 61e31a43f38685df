"""One sender: its schemes, the CGP kernel, and its best use of its links at given prices."""
