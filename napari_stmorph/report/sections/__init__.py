"""The sections of a report. Each serves any number of visits."""
