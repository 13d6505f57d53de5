"""Messages, memory, files and optional packages."""
