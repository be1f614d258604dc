"""What the templates are given: answers turned into dicts, lists, numbers and text."""
