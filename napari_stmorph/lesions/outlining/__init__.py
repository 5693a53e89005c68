"""Where a lesion ends: from a hint at one visit, and from one visit to another."""
