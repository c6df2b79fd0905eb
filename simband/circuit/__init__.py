"""The hardware: from the phases of the atoms to the field that the last layer radiates."""
