"""What is in a file, with one module for each format."""
