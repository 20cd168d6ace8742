"""What is kept of every purchase, and the stores that keep it."""
