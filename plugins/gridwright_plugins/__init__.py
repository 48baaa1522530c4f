"""The built-in algorithms: a package for each problem, a module for each algorithm."""
