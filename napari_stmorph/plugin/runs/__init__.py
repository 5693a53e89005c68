"""A run, from the pixels to its outcome and its files. Nothing here touches a widget."""
