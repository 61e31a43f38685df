"""The default method: column generation with a fast inexact master, and then an exact one."""
