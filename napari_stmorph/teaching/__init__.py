"""Teach the judge of findings: from planted lesions, or from a group's reviewed results."""
