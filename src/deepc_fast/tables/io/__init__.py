"""Reading a file or a frame into a table of cells, and writing one out."""
