"""What is done with a result: storing, summarising and drawing it."""
