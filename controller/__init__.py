"""The controller: its service, code generation and cache, and the C solver."""
