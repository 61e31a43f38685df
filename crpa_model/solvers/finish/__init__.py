"""After the first optimum: settling the rates that the sum of all utilities leaves open."""
