"""The built-in page and its JSON API. They only read the data folder, and run in a separate process."""
