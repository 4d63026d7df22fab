"""A study of one parameter: from a case to the continuation, and from there to words and files."""
