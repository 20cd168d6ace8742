"""The one path from a question to a paid, recorded answer. Start reading at purchase.py."""
