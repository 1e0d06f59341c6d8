"""Reading the files that users write: problems and scenarios."""
