"""The user's layers: where each lies in the patient, and which part of it a run reads."""
