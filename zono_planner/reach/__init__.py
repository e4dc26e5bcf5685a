"""The tube and its compiled step."""
