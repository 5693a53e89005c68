"""Where things are in the patient."""
