"""The formats of users' arrays. Each lists a file's arrays, and opens them on demand."""
