"""The reader's work on a result: what is in hand, where the view goes, and each correction."""
