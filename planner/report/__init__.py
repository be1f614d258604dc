"""Results as text, JSON, JUnit, annotations, Markdown and HTML."""
