"""The study file, the command line, plots and bundled examples."""
