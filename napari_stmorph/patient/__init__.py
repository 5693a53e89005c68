"""From a patient's files to a plan: the visits in order, and the sequences that they share."""
