"""A reader for each device's export. None passes on free text, which may name a patient."""
