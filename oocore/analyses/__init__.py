"""One module for each question that a user asks. Each has a function that runs on a `Study`."""
