"""From bytes to named arrays and tables, and writing a file whole. It knows no radio."""
